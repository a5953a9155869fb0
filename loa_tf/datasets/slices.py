"""Slices cut from scans, kept on disk so that memory does not grow with the cohort."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets.spool import Spool

T = TypeVar("T")


def cut(volume: np.ndarray, count: int, crop: tuple[int, int]) -> np.ndarray:
    """Take the central slices, crop or zero-pad them about the centre, and give each a peak of 1.

    Empty slices are left out.
    """
    volume = volume[middle(len(volume), count)]
    slices = np.zeros((len(volume), *crop), np.result_type(volume, np.float32))
    _, height, width = volume.shape
    window = volume[:, middle(height, crop[0]), middle(width, crop[1])]
    slices[:, middle(crop[0], height), middle(crop[1], width)] = window
    slices = slices[slices.any(axis=(1, 2))]
    slices /= np.abs(slices).max(axis=(1, 2), keepdims=True)
    return slices.astype(np.complex64 if np.iscomplexobj(slices) else np.float32)


def middle(length: int, count: int) -> slice:
    """The `count` central places of `length`."""
    start = max(0, (length - count) // 2)
    return slice(start, start + count)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spaced."""
    count = min(most, len(items))
    return [items[(2 * n + 1) * len(items) // (2 * count)] for n in range(count)]


class Labelled(NamedTuple):
    patient: str
    contrast: str | None  # None stands for any
    image: np.ndarray


@dataclass(frozen=True)
class _Slice:
    patient: str
    spool: Spool
    offset: int
    dtype: np.dtype
    contrast: str | None = None


class SliceSet:
    """Slices of one shape, each with its patient's name. `a + b` joins two sets without copying them."""

    def __init__(self, shape: tuple[int, int], slices: Iterable[_Slice]) -> None:
        self.shape = shape
        self._slices = tuple(slices)
        self.patients = tuple(entry.patient for entry in self._slices)
        self.dtype = np.result_type(np.float32, *{entry.dtype for entry in self._slices})

    @classmethod
    def store(cls, shape: tuple[int, int], scans: Iterable[tuple]) -> "SliceSet":
        """Write scans to disk in turn. Each is a patient, slices from `cut`, and perhaps a contrast."""
        spool = Spool()
        images = ((patient, image, label) for patient, stack, *label in scans for image in stack)
        return cls(
            shape, (_Slice(name, spool, spool.append(x), x.dtype, *label) for name, x, label in images)
        )

    def __iter__(self) -> Iterator[Labelled]:
        return (
            Labelled(s.patient, s.contrast, s.spool.read(s.offset, s.dtype, self.shape)) for s in self._slices
        )

    def __len__(self) -> int:
        return len(self._slices)

    def __add__(self, other: "SliceSet") -> "SliceSet":
        return SliceSet(self.shape, self._slices + other._slices)

    def subset(self, indices: Iterable[int]) -> "SliceSet":
        """These slices alone, still on disk."""
        return SliceSet(self.shape, (self._slices[index] for index in indices))

    def of(self, contrast: str) -> "SliceSet":
        """The slices of these contrasts, which are joined by commas. With none, or `any`, all slices."""
        if contrast in ("", "any"):
            return self
        chosen = SliceSet(self.shape, (s for s in self._slices if s.contrast in (None, *contrast.split(","))))
        if not len(chosen):
            raise InputError(
                f"a part of the split has no {contrast} scan; a task needs three patients or more"
            )
        return chosen

    def spread(self, most: int) -> "SliceSet":
        """At most so many slices, evenly spaced."""
        return SliceSet(self.shape, spread(self._slices, most))

    def take(self, indices: Iterable[int]) -> np.ndarray:
        """Read these slices into an array (n, H, W): float32, or complex64 if the set holds complex ones."""
        entries = [self._slices[index] for index in indices]
        images = [entry.spool.read(entry.offset, entry.dtype, self.shape) for entry in entries]
        return np.array(images, self.dtype).reshape(-1, *self.shape)

    def digest(self) -> str:
        """A hash of the slices and of whose they are."""
        digest = hashlib.sha256(ascii((self.shape, self.patients)).encode())
        for index in range(len(self)):
            digest.update(self.take([index]).tobytes())
        return digest.hexdigest()
