"""Runs the commands of docs/own-scans.md, on small files with the names that the page uses."""

import functools
import json
import re
from pathlib import Path

import ismrmrd
import nibabel as nib
import numpy as np
import scipy.io

from loa_tf.network import storage
from loa_tf.physics.fourier import ifft2c
from loa_tf.reporting.metrics import psnr
from tests.scans import (
    full_scan,
    head,
    ismrmrd_header,
    line,
    run,
    total_variation_model,
    write_dicom,
    write_ismrmrd,
)

PAGE = Path(__file__).parents[2] / "docs" / "own-scans.md"
SHAPE = (40, 48)
TOY = {
    "method": "multitask",  # with no penalty to trace, training starts soonest
    "acquisition": {"coils": [1]},
    "data": {"crop": [32, 32], "slices": 2},
    "network": {"phases": 1, "filters": 2, "depth": 2},
    "training": {"stairs": [1], "rounds": [2], "batch": 4},
}


def write_raw(path, kspace, columns):
    noise = (
        np.random.default_rng(0).standard_normal((kspace.shape[1], 2 * 256), np.float32).view(np.complex64)
    )
    lines = [line(noise, 0, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
    lines += [
        line(part[..., c], c, slice=n, position=(0, 0, 5 * n))
        for n, part in enumerate(kspace)
        for c in columns
    ]
    write_ismrmrd(path, ismrmrd_header(SHAPE), lines)


def test_the_commands_of_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load = functools.cache(storage.load_model)  # a small stand-in for `scanner`, and one trace for each model
    monkeypatch.setattr(
        storage,
        "load_model",
        lambda name, *rest: total_variation_model() if name == "scanner" else load(name),
    )
    scan = full_scan(SHAPE, 2, 4, noise=0.01)
    measured = (np.arange(48) % 2 == 0) | (abs(np.arange(48) - 24) < 7)
    for name in ("scan.h5", "next_scan.h5"):
        write_raw(name, scan.kspace, np.flatnonzero(measured))
    scipy.io.savemat("coils_last.mat", {"DATA": scan.kspace[0].transpose(1, 2, 0)})
    for folder in ("dicom_series", "my_scans/p03/t1"):
        write_dicom(Path(folder), 1000 * head(SHAPE, 2))
    for name in ("p01", "p02"):
        nib.Nifti1Image(head(SHAPE).transpose(1, 2, 0), np.eye(4)).to_filename(f"my_scans/{name}_t1.nii.gz")
    write_raw("my_scans/p04_t1.h5", scan.kspace, range(48))
    Path("toy.json").write_text(json.dumps(TOY))

    commands = "".join(
        re.findall("```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    ).splitlines()
    for program, *arguments in map(str.split, commands):
        assert program == "loa-tf"
        run(*arguments, *["--config", "toy.json"] * (arguments[0] == "train"))
        assert "-o" not in arguments or Path(arguments[-1]).exists()

    zero_filled = psnr(np.linalg.norm(ifft2c(scan.kspace * measured), axis=1), scan.truth)
    for name in ("image", "adapted", "next", "converged"):
        image = nib.load(f"{name}.nii.gz").get_fdata().transpose(2, 0, 1)
        assert (psnr(image, scan.truth) > zero_filled + 3).all(), name
    assert nib.load("mine.nii.gz").header.get_zooms() == (2, 3, 5)
    assert nib.load("simulated.nii.gz").header.get_zooms() == (0.5, 0.75, 4)
