"""A result says which model made it."""

import re
import shutil
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pydicom
import pytest
from PIL import Image
from scipy.io import loadmat

import loa_tf
from loa_tf.files import Scan, write_kspace
from loa_tf.models.files import SHIPPED
from tests.release import OLD_FILES
from tests.scans import SHAPE, full_scan, lines, run

KSPACE = full_scan(slices=1).kspace * lines(SHAPE)


def in_hdf5(path):
    with h5py.File(path) as file:
        return file["made_by"][()].decode()


def in_png(path):
    with Image.open(path) as picture:
        return picture.text["Software"]


READERS = {  # by each format's own library
    ".nii.gz": lambda path: nib.load(path).header["descrip"].item().decode(),
    ".npz": lambda path: str(np.load(path)["made_by"]),
    ".mat": lambda path: loadmat(path)["made_by"].item(),
    ".h5": in_hdf5,
    ".cfl": lambda path: path.with_suffix(".hdr").read_text().partition("# Creator\n")[2],
    ".dcm": lambda path: pydicom.dcmread(next(path.iterdir())).ImageComments,
    ".png": in_png,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_kspace("k.npz", Scan(KSPACE))


def made_by(model="general", **options):
    return loa_tf.reconstruct(KSPACE, model=model, **options).made_by


@pytest.mark.parametrize("suffix", READERS)
def test_the_file_names_it_and_still_reads_as_an_image(suffix):
    path = Path(f"image{suffix}")
    printed = run("reconstruct", "k.npz", "--model", str(OLD_FILES / "general-0.2.keras"), "-o", path)
    words = made_by(str(OLD_FILES / "general-0.2.keras"))
    assert re.fullmatch(rf"loa-tf {loa_tf.__version__}, model general-0\.2 \([0-9a-f]{{8}}\)", words)
    assert words in printed and words in READERS[suffix](path)
    assert loa_tf.read_image(path).data.shape == (1, *SHAPE)


def test_the_checksum_follows_the_weights_and_not_the_name_or_the_loader():
    Path("run").mkdir()
    shutil.copy(SHIPPED / "general.keras", "run/model.keras")
    usual, network = made_by(), loa_tf.load_model("general")
    assert made_by("run") == usual.replace("general", "run") and made_by(network) == usual
    network.theta[0].assign(0.99 * network.theta[0])
    assert (
        len(
            {words[-9:] for words in (usual, made_by(network), made_by(str(OLD_FILES / "general-0.2.keras")))}
        )
        == 3
    )


def test_methods_and_haste_are_named():
    assert made_by(method="tv").endswith(", method tv")
    assert made_by(fast=True) == f"{made_by()}, fast"


def test_any_file_name_fits_a_header():
    name = "modèle # " + "x" * 100 + ".keras"
    shutil.copy(SHIPPED / "general.keras", name)
    run("reconstruct", "k.npz", "--model", name, "--fast", "-o", "image.nii.gz")
    assert READERS[".nii.gz"]("image.nii.gz") == made_by(name, fast=True)
