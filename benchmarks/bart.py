"""`bart pics` as a baseline: its best weight for a case, with every score cached on disk."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from loa_tf._support.files import read_text, write_text
from loa_tf.files.arrays import cfl
from loa_tf.files.records import Request, Stored
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.noise import estimate_noise
from loa_tf.recon.holdout import minimise
from loa_tf.recon.reconstruction import reconstruct
from loa_tf.reporting.metrics import psnr

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "loa-tf" / "bart"
PRIORS = {"wavelet": "-R W:3:0:{:.6g} -i 100", "TV": "-R T:3:0:{:.6g} -u 0.05 -i 100"}
FIRST_WEIGHTS = {"wavelet": 0.05, "TV": 0.2}  # as multiples of the noise, for a zero-filled peak of 1
STEPS = (1.0, 0.5)  # of the search, in octaves


def pics(kspace: np.ndarray, maps: np.ndarray, options: str) -> np.ndarray:
    """BART's image of one slice (C, H, W), with maps (sets, C, H, W)."""
    peak = np.linalg.norm(ifft2c(kspace), axis=0).max()
    with tempfile.TemporaryDirectory() as folder:
        for name, array in (("kspace", kspace[None] / peak), ("maps", maps)):
            cfl.write(Path(folder, f"{name}.cfl"), Stored(array.transpose(2, 3, 1, 0)[:, :, None]), False)
        command = ["bart", "pics", "-w", "1", *options.split(), "kspace", "maps", "image"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        image = cfl.read(Path(folder, "image.cfl"), Request("image")).array
    return peak * np.linalg.norm(image.reshape(*kspace.shape[1:], -1), axis=-1)


def best_psnr(kspace: np.ndarray, truth: np.ndarray, prior: str) -> tuple[float, float]:
    """The highest mean PSNR that one weight reaches on slices (N, C, H, W) with our maps, and that weight."""
    found = reconstruct(kspace, method="zero-filled", return_maps=True).maps
    maps = np.ones_like(kspace)[:, None] if found is None else found

    def loss(weight: float) -> float:
        options = PRIORS[prior].format(weight)
        return -float(np.mean([_psnr(*each, options) for each in zip(kspace, maps, truth, strict=True)]))

    start = 2.0 ** round(np.log2(FIRST_WEIGHTS[prior] * estimate_noise(kspace[:1], kspace[0].any(0))[0]))
    weight = minimise(loss, start, STEPS)
    return -loss(weight), weight


def _psnr(kspace: np.ndarray, maps: np.ndarray, truth: np.ndarray, options: str) -> float:
    # Estimated maps differ in their last bits between runs, so a rounded summary stands for them.
    summary = f"{np.abs(maps.real).mean():.4f} {options}"
    path = CACHE / hashlib.sha256(kspace.tobytes() + truth.tobytes() + summary.encode()).hexdigest()
    if not path.exists():
        write_text(path, str(psnr(pics(kspace, maps, options), truth)[0]), overwrite=True)
    return float(read_text(path))
