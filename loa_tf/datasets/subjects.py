"""The fully sampled scans of a study: finding them, naming them, and reading each with its true image."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets import references
from loa_tf.datasets.folders import scans_below
from loa_tf.datasets.slices import spread
from loa_tf.files import Image, Scan, read_images
from loa_tf.files.limits import dimensions
from loa_tf.files.opening import blaming
from loa_tf.physics.fourier import fft2c

FAINT = 0.1  # of the strongest slice's energy; a weaker one holds little of the object
HEADERS = {".hdr": (".cfl", ".img"), ".list": (".data",), ".seq": (".dat",)}  # with the files they describe


@dataclass(frozen=True, eq=False)
class Subject:
    """A fully sampled scan or series."""

    frames: tuple[Scan, ...]
    truth: np.ndarray  # (frames, slices, H, W), magnitudes in the scanner's field of view
    is_simulated: bool  # its k-space was made from an image

    @classmethod
    def of(cls, frames: Sequence[Scan]) -> "Subject":
        """Of measured k-space."""
        return cls(tuple(frames), np.stack([references.full_image(scan).data for scan in frames]), False)

    @cached_property
    def strong(self) -> list[int]:
        """The slices that hold a good part of the object."""
        energies = np.square(self.truth / self.truth.max()).sum(axis=(0, 2, 3))
        return np.flatnonzero(energies >= FAINT * energies.max()).tolist()

    def slices(self, most: int | None) -> list[int]:
        """All that are not empty, or so many of the strong ones."""
        whole = np.flatnonzero(self.truth.any(axis=(0, 2, 3))).tolist()
        return whole if most is None or most >= len(whole) else spread(self.strong, most)

    def only(self, slices: list[int]) -> "Subject":
        """A copy with these slices, so that the others' memory can be freed."""
        frames = (
            replace(
                scan,
                kspace=scan.kspace[slices],
                mask=scan.mask[slices] if scan.mask is not None and scan.mask.ndim == 3 else scan.mask,
                calibration=None if scan.calibration is None else scan.calibration[slices],
            )
            for scan in self.frames
        )
        return Subject(tuple(frames), self.truth[:, slices], self.is_simulated)

    def digest(self) -> str:
        """A hash of all that decides its images. It does not depend on the file's name or format."""
        digest = hashlib.sha256(ascii(self.truth.shape).encode())
        for scan in self.frames:
            for array in (scan.kspace, scan.mask, scan.noise_scan, scan.calibration):
                digest.update(ascii(array is not None and array.shape).encode())
                digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def __str__(self) -> str:
        frames, slices, *shape = self.truth.shape
        coils = self.frames[0].kspace.shape[1]
        parts = [f"{slices} slice{'s' * (slices > 1)} of {dimensions(shape).replace('x', '×')}"]
        parts += [f"{frames} frames"] * (frames > 1)
        return ", ".join([*parts, "an image" if self.is_simulated else f"{coils} coil{'s' * (coils > 1)}"])


def read_subject(
    path: str | Path,
    correct: Callable[[Scan], Scan],
    axes: str | None = None,
    variable: str | None = None,
    volume: int | None = None,
) -> Subject:
    """Read k-space and `correct` its faults. Of an image, make the k-space of one coil without noise."""
    if references.holds_kspace(path, axes, variable):
        scans = list(references.read_scans(path, axes, variable, volume))
        with blaming(path):
            for scan in scans:
                references.check_full(scan)
            subject = Subject.of(list(map(correct, scans)))
    else:
        images = read_images(path, axes=axes, variable=variable, volume=volume)
        with blaming(path):
            subject = _simulated(images)
    if not subject.truth.any():
        raise InputError(f"{path}: it holds only zeros")
    return subject


def _simulated(images: Sequence[Image]) -> Subject:
    references.check_not_zero_filled(images[0])
    first = images[0].data
    if first.any() and np.isin(first, (0, first.max())).all():
        warnings.warn("it has only two levels, as a mask has, and was taken as a scan", stacklevel=3)
    everywhere = np.ones(first.shape[1:], bool)
    scans = (Scan(fft2c(np.complex64(1) * each.data[:, None]), everywhere, each.geometry) for each in images)
    return Subject(tuple(scans), np.stack([np.abs(each.cropped().data) for each in images]), True)


def find_scans(sources: Iterable[str | Path], others: Sequence[Path]) -> dict[str, Path]:
    """Each scan by its name. A folder is searched at any depth, but not for `others` or what lies in them."""
    skipped = {path.resolve() for path in others}
    found: dict[Path, Path] = {}
    for source in map(Path, sources):
        paths = [source]
        if source.is_dir():
            below = ((path, path.resolve()) for path in scans_below(source))
            paths = [path for path, real in below if skipped.isdisjoint([real, *real.parents])]
            if not paths:
                raise InputError(
                    f"{source} holds no scans (raw data, NIfTI, DICOM, PNG or arrays) at any depth"
                )
        found |= {path.resolve(): path for path in paths if path.resolve() not in found}
    paths = [path for real, path in found.items() if found.keys().isdisjoint(_described_by(real))]
    return dict(zip(short_names(paths), paths, strict=True))


def short_names(paths: Sequence[str | Path]) -> list[str]:
    """The name of each of these different files, with as many of its folders as tell it from the others."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]
    names = [each[-1:] for each in parts]
    for depth in range(2, max(map(len, parts), default=0) + 1):
        counts = Counter(names)
        names = [each[-depth:] if counts[name] > 1 else name for each, name in zip(parts, names, strict=True)]
    return [printable(Path(*name).as_posix()) for name in names]


def printable(text: str) -> str:
    """A file's name may hold bytes that are no UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _described_by(path: Path) -> list[Path]:
    ends = HEADERS.get(path.suffix.lower(), ())
    return [path.with_suffix(spelling) for end in ends for spelling in (end, end.upper())]
