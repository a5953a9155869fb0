"""A study's finished work, on disk: a file for each scan, mask and method.

A file's name is a hash of all that decides its contents. So a run that goes on finds only what it would have
made itself, whatever has changed since. It is an .npz file, named so as not to pass for a scan.
"""

import functools
import hashlib
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loa_tf._support.files import atomic_path

PARTS = "parts"
# An image is kept in so many steps, up to this many times the truth's peak.
LEVELS, BRIGHTEST = 2**16 - 1, 2.0


class Part(NamedTuple):
    """One entry for each image."""

    places: np.ndarray  # (N, 2): the slice and the frame
    images: np.ndarray  # (N, H, W), by `packed`
    values: np.ndarray = np.empty((0, 4))  # (N, 4): PSNR, SSIM, NMSE and seconds
    masks: np.ndarray = np.empty(0, bool)  # (frames, H, W): those of the middle slice
    warnings: np.ndarray = np.empty(0, str)


class Pictures(NamedTuple):
    """What was kept of a slice under a mask, as magnitudes whose reference has a peak of 1."""

    mask: np.ndarray
    reference: np.ndarray
    images: dict[str, np.ndarray]  # by method


class Parts:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / PARTS

    def key(self, *causes: object) -> str:
        return hashlib.sha256(ascii((_program(), *causes)).encode()).hexdigest()[:32]

    def load(self, key: str) -> Part | None:
        """None if it is missing or damaged."""
        try:
            with (self._folder / f"{key}.part").open("rb") as file, np.load(file) as arrays:
                return Part(*(arrays[name] for name in Part._fields))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, key: str, part: Part) -> None:
        with atomic_path(self._folder / f"{key}.part", overwrite=True) as scratch, scratch.open("wb") as file:
            np.savez(file, **part._asdict())

    def picture(self, key: str, place: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The image of a slice and frame, and the `masks`."""
        with np.load(self._folder / f"{key}.part") as arrays:
            index = arrays["places"].tolist().index(list(place))
            return arrays["images"][index] * np.float32(BRIGHTEST / LEVELS), arrays["masks"]

    def drop_others(self, keys: Iterable[str]) -> None:
        """Delete the parts of scans, masks and models that the study no longer has."""
        kept = set(keys)
        for path in self._folder.glob("*.part"):
            if re.fullmatch("[0-9a-f]{32}", path.stem) and path.stem not in kept:
                path.unlink()


def packed(images: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Magnitudes (N, H, W) in two bytes a pixel."""
    shares = images / (BRIGHTEST * truth.max(axis=(1, 2), keepdims=True))
    return np.rint(LEVELS * np.clip(shares, 0, 1)).astype(np.uint16)


@functools.cache
def _program() -> str:
    """A hash of the package's code: between releases it changes, and the version does not."""
    digest, package = hashlib.sha256(), Path(__file__).parents[2]
    for path in sorted(package.rglob("*")):
        if path.suffix in (".py", ".c", ".h"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
