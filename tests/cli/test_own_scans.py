"""Runs the commands of docs/own-scans.md, on small files with the names that the page uses."""

import json
import re
from pathlib import Path

import h5py
import ismrmrd
import nibabel as nib
import numpy as np
import scipy.io

from loa_tf.physics.fourier import ifft2c
from loa_tf.reporting.metrics import psnr
from tests.scans import (
    full_scan,
    head,
    ismrmrd_header,
    line,
    run,
    write_dicom,
    write_ismrmrd,
)

PAGE = Path(__file__).parents[2] / "docs" / "own-scans.md"
SHAPE = (40, 48)
TOY = {"training": {"stairs": [4], "rounds": [2], "batch": 2}}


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
    scan = full_scan(SHAPE, 2, 4, noise=0.01)
    measured = (np.arange(48) % 2 == 0) | (abs(np.arange(48) - 24) < 7)
    for name in ("scan.h5", "next_scan.h5"):
        write_raw(name, scan.kspace, np.flatnonzero(measured))
    scipy.io.savemat("coils_last.mat", {"DATA": scan.kspace[0].transpose(1, 2, 0)})
    write_dicom(Path("dicom_series"), 1000 * head(SHAPE, 2))
    for folder in ("raw_scans", "multicoil_val"):
        Path(folder).mkdir()
    for name in ("p01", "p02", "p03"):
        write_raw(f"raw_scans/{name}.h5", scan.kspace, range(48))
    with h5py.File("multicoil_val/file.h5", "w") as file:
        file["kspace"] = full_scan(SHAPE, 1, 4, noise=0.01).kspace
    Path("toy.json").write_text(json.dumps(TOY))

    commands = "".join(
        re.findall("```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    ).splitlines()
    for program, *arguments in map(str.split, commands):
        assert program == "loa-tf"
        run(*arguments, *["--config", "toy.json"] * (arguments[0] == "train"))
        assert "-o" not in arguments or Path(arguments[-1]).exists()

    zero_filled = psnr(np.linalg.norm(ifft2c(scan.kspace * measured), axis=1), scan.truth)
    for name in ("image", "tv", "second", "adapted", "next", "converged", "mine"):
        image = nib.load(f"{name}.nii.gz").get_fdata().transpose(2, 0, 1)
        assert (psnr(image, scan.truth) > zero_filled + 3).all(), name
    assert nib.load("mine.nii.gz").header.get_zooms() == (2, 3, 5)
    assert nib.load("simulated.nii.gz").header.get_zooms() == (0.5, 0.75, 4)
