"""From the names of a scan, its mask and its maps to arrays that belong together."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.remarks import held_back
from loa_tf.files import Scan, Volumes, read_kspace
from loa_tf.files.encodings import Given, encoded, with_bands
from loa_tf.files.maps import read_map_sets
from loa_tf.files.masks import load_masks
from loa_tf.files.opening import blaming
from loa_tf.files.sampling import settle
from loa_tf.files.trajectories import NO_MASK, on_grid


class ScanFile:
    """The volumes of a file, each with the points to reconstruct from as its mask, and any given coil maps.

    `mask` is a spec or a file, drawn with `seed`, and `maps` is a file. `reading` goes to `read_kspace`.
    A file may hold a mask for each volume. The volumes can be gone through once.
    """

    def __init__(
        self,
        path: str | Path,
        mask: str | Path | None = None,
        maps: str | Path | None = None,
        seed: int = 0,
        guess: bool = True,
        multiband: str | Path | None = None,
        band_shift: float | None = None,
        field_map: Given = None,
        times: Given = None,
        **reading: Any,
    ) -> None:
        reference = None
        if multiband is not None:  # shifted bands would pass for an image that is off centre
            reading["corner"] = reading.get("corner", "auto").replace("auto", "none")
            reference = read_kspace(multiband, corner=reading["corner"], guess=guess)
        self._encodings = reference, band_shift, field_map, times
        with held_back() as doubts:
            self.volumes = Volumes(path, guess=guess, **reading)
        self.maps: np.ndarray | None = None  # (slices or 1, sets, C, H, W)
        if maps is not None and reading.get("axes") is None and self.volumes.first.geometry.axes == "shw":
            with suppress(InputError):  # maps that fit tell that these slices are coils
                reading["axes"] = "chw"
                coils = Volumes(path, guess=guess, **reading)
                self.maps, self.volumes = read_map_sets(maps, coils.first, guess), coils
                doubts.clear()
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        if maps is not None and self.maps is None:
            single = reference and with_bands(self.volumes.first, reference, 0).reference
            self.maps = read_map_sets(maps, single or on_grid(self.volumes.first), guess)
        if mask is not None and self.volumes.first.trajectory is not None:
            raise InputError(f"{path}: {NO_MASK}")
        shape = self.volumes.first.kspace.shape[2:]
        self._masks = None if mask is None else load_masks(mask, shape, self.volumes.in_file, seed, guess)
        self._count = len(self.volumes)
        self._first = reading.get("volume") or 0
        self._names, self._guess = f"{path} and {mask}" if mask else path, guess

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Scan]:
        return encoded(self._masked(), *self._encodings)

    def _masked(self) -> Iterator[Scan]:
        for volume, scan in enumerate(self.volumes, self._first):
            mask = None if self._masks is None else self._masks[volume % len(self._masks)]
            with blaming(self._names):
                points = settle(scan, mask, self._guess) if scan.trajectory is None else None
            yield replace(scan, mask=points)
        del self.volumes  # a series is now held as its frames, and need not be held twice
