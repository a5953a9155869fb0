"""Slices cut from scans, kept on disk so that memory does not grow with the cohort."""

import hashlib
import tempfile
import threading
import weakref
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


def cut(volume: np.ndarray, count: int, crop: tuple[int, int]) -> np.ndarray:
    """Take the central slices, crop or zero-pad them about the centre, and give each a peak of 1.

    Empty slices are left out.
    """
    volume = volume[_middle(len(volume), count)]
    slices = np.zeros((len(volume), *crop), np.result_type(volume, np.float32))
    _, height, width = volume.shape
    window = volume[:, _middle(height, crop[0]), _middle(width, crop[1])]
    slices[:, _middle(crop[0], height), _middle(crop[1], width)] = window
    slices = slices[slices.any(axis=(1, 2))]
    slices /= np.abs(slices).max(axis=(1, 2), keepdims=True)
    return slices.astype(np.complex64 if np.iscomplexobj(slices) else np.float32)


def _middle(length: int, count: int) -> slice:
    start = max(0, (length - count) // 2)
    return slice(start, start + count)


class _Spool:
    """An unnamed temporary file of arrays, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, array: np.ndarray) -> int:
        offset = self._file.tell()
        self._file.write(array.tobytes())
        return offset

    def read(self, offset: int, dtype: np.dtype, shape: tuple[int, int]) -> np.ndarray:
        with self._lock:
            self._file.seek(offset)
            raw = self._file.read(dtype.itemsize * shape[0] * shape[1])
        return np.frombuffer(raw, dtype).reshape(shape)


@dataclass(frozen=True)
class _Slice:
    patient: str
    spool: _Spool
    offset: int
    dtype: np.dtype


class SliceSet:
    """Slices of one shape, each with its patient's name. `a + b` joins two sets without copying them."""

    def __init__(self, shape: tuple[int, int], slices: Iterable[_Slice]) -> None:
        self.shape = shape
        self._slices = tuple(slices)
        self.patients = tuple(entry.patient for entry in self._slices)
        self.dtype = np.result_type(np.float32, *{entry.dtype for entry in self._slices})

    @classmethod
    def store(cls, shape: tuple[int, int], scans: Iterable[tuple[str, np.ndarray]]) -> "SliceSet":
        """Write each patient's slices (n, H, W), as `cut` returns them, to disk, one scan at a time."""
        spool = _Spool()
        images = ((patient, image) for patient, stack in scans for image in stack)
        return cls(shape, (_Slice(name, spool, spool.append(image), image.dtype) for name, image in images))

    def __len__(self) -> int:
        return len(self._slices)

    def __add__(self, other: "SliceSet") -> "SliceSet":
        return SliceSet(self.shape, self._slices + other._slices)

    def subset(self, indices: Iterable[int]) -> "SliceSet":
        """These slices alone, still on disk."""
        return SliceSet(self.shape, (self._slices[index] for index in indices))

    def spread(self, most: int) -> "SliceSet":
        """At most so many slices, evenly spaced."""
        count = min(most, len(self))
        return self.subset((2 * n + 1) * len(self) // (2 * count) for n in range(count))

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
