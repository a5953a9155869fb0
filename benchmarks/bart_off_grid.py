"""`bart pics -t` as a baseline, with its maps, prior, weight and iterations tuned on the ground truth."""

import hashlib
import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loa_tf._support.files import read_text, write_text
from loa_tf.files import Scan
from loa_tf.files.arrays import cfl
from loa_tf.files.records import Request, Stored
from loa_tf.recon.holdout import minimise

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "loa-tf" / "bart"
PRIORS = {"wavelet": "-e -R W:3:0:{:.4g}", "TV": "-u 0.05 -R T:3:0:{:.4g}"}
MAPS = {
    "ecalib": "nufft -i -t -d {0}:{1}:1 t k a; fft -u 3 a b; ecalib -m 1 b ecalib",
    "nlinv": "nlinv -t t k a b; resize -c 0 {0} 1 {1} b c; normalize 8 c nlinv",
    "flat": "ones 2 {0} {1} flat",
}
FIRST_WEIGHT = 2.0**-9  # for a gridded image with a peak of 1
AS_GOOD = 0.1  # decibels that fewer iterations may cost


class Setting(NamedTuple):
    maps: str
    prior: str = "wavelet"
    weight: float = FIRST_WEIGHT
    iterations: int = 100
    density: bool = True  # whether BART is given our density weights


class Bart:
    """One slice as BART's files in `folder`. Scores are cached on disk."""

    def __init__(self, scan: Scan, folder: Path, score: Callable[[np.ndarray], float]) -> None:
        assert scan.trajectory is not None
        self.scan, self.folder, self.score, self.sampling = scan, folder, score, scan.sampling(0)
        gridded = np.linalg.norm(self.sampling.gridded(scan.kspace[0]), axis=0)
        self.peak, self.name = float(gridded.max()), f"{scan.kspace.shape} {score(gridded):.2f}"
        points = np.pad(scan.trajectory, [(0, 0), (0, 0), (0, 1)])
        arrays = {"k": scan.kspace[0].T[None] / self.peak, "t": points.T, "p": self.sampling.roots.T[None]}
        for name, array in arrays.items():
            cfl.write(folder / f"{name}.cfl", Stored(array), True)

    def best(self) -> tuple[Setting, float]:
        """Each choice is made in turn. The samples are put back if that scores better."""
        kinds = ["ecalib", "nlinv"] if self.scan.kspace.shape[1] > 1 else ["flat"]
        best = max(map(Setting, kinds), key=self._psnr)
        best = max((self._tuned(best._replace(prior=prior)) for prior in PRIORS), key=self._psnr)
        best = max(best, best._replace(density=False), key=self._psnr)
        shorter = best._replace(iterations=30)
        psnr = max(self._psnr(best), self._psnr(shorter))
        return shorter if self._psnr(shorter) > psnr - AS_GOOD else best, psnr

    def calibrate(self, setting: Setting) -> None:
        self._run(MAPS[setting.maps].format(*self.scan.image_shape))

    def pics(self, setting: Setting) -> None:
        options = f"{PRIORS[setting.prior].format(setting.weight)} -i {setting.iterations}"
        self._run(f"pics -w 1 -t t {'-p p' * setting.density} {options} k {setting.maps} x")

    def images(self, setting: Setting) -> list[np.ndarray]:
        """BART's magnitudes, and those with the measured samples put back as we do."""
        if not (self.folder / f"{setting.maps}.cfl").exists():
            self.calibrate(setting)
        self.pics(setting)
        x, maps = (np.moveaxis(self._read(name), -1, 0) for name in ("x", setting.maps))
        coils = np.ascontiguousarray(self.peak * maps * x)
        kept = self.sampling.restored(coils, self.scan.kspace[0])
        return [np.linalg.norm(images, axis=0) for images in (coils, kept)]

    def _tuned(self, setting: Setting) -> Setting:
        weight = minimise(lambda weight: -self._psnr(setting._replace(weight=weight)), FIRST_WEIGHT, [1.0])
        return setting._replace(weight=weight)

    def _psnr(self, setting: Setting) -> float:
        key = f"{self.name} {setting} {MAPS[setting.maps]} {PRIORS[setting.prior]}"
        path = CACHE / hashlib.sha256(key.encode()).hexdigest()
        if not path.exists():
            write_text(path, json.dumps([key, *map(self.score, self.images(setting))]), overwrite=True)
        return float(np.nan_to_num(json.loads(read_text(path))[1:]).max())

    def _read(self, name: str) -> np.ndarray:
        return cfl.read(self.folder / f"{name}.cfl", Request("maps")).array.reshape(
            *self.scan.image_shape, -1
        )

    def _run(self, lines: str) -> None:
        for line in lines.split(";"):
            subprocess.run(["bart", *line.split()], cwd=self.folder, check=True, capture_output=True)
