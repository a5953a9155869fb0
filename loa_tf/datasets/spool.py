"""Arrays kept on disk, so that memory does not grow with a cohort."""

import math
import os
import tempfile
import threading
import weakref
from dataclasses import dataclass

import numpy as np


class Spool:
    """An unnamed temporary file of arrays, which the system removes however the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, array: np.ndarray) -> int:
        """Write an array, and return its offset."""
        with self._lock:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(array.tobytes())
        return offset

    def read(self, offset: int, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        with self._lock:
            self._file.seek(offset)
            raw = self._file.read(dtype.itemsize * math.prod(shape))
        return np.frombuffer(raw, dtype).reshape(shape)

    def keep(self, **arrays: np.ndarray) -> "Spooled":
        """Write arrays that belong together."""
        return Spooled(self, {name: (self.append(a), a.dtype, a.shape) for name, a in arrays.items()})


@dataclass(frozen=True)
class Spooled:
    """Named arrays in a spool."""

    spool: Spool
    places: dict[str, tuple[int, np.dtype, tuple[int, ...]]]

    def load(self) -> dict[str, np.ndarray]:
        return {name: self.spool.read(*place) for name, place in self.places.items()}
