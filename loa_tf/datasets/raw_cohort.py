"""A cohort of raw scans: slices of k-space, each with its own size, coils, phase and noise."""

import hashlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import choose_scans, find_split
from loa_tf.datasets.folders import ANY, ScanFile, contrast_names, find_patients
from loa_tf.datasets.references import UNDERSAMPLED, check_full, holds_kspace, read_scans, share_measured
from loa_tf.datasets.slices import Labelled, middle, spread
from loa_tf.datasets.splits import PARTS, Split
from loa_tf.datasets.spool import Spool, Spooled
from loa_tf.files import Geometry, Scan
from loa_tf.files.reading import FULLY_SAMPLED
from loa_tf.files.sampling import measured_points
from loa_tf.physics.fourier import ifft2c
from loa_tf.settings.config import Config

FAINT = 0.1  # of a volume's strongest slice; weaker ones hold little of the object


@dataclass(frozen=True)
class RawSlice:
    """One slice, kept on disk."""

    path: Path
    patient: str
    is_full: bool
    arrays: Spooled  # the fields of a `Scan`
    field: tuple[int, int] | None = None  # the rows and columns that the scanner would show

    def load(self) -> Scan:
        """The slice as a scan of its own, whose mask (H, W) says what was measured."""
        arrays = self.arrays.load()
        more = {name: arrays.get(name) for name in ("noise_scan", "calibration")}
        return Scan(arrays["kspace"], arrays["mask"], Geometry(field=self.field), **more)  # type: ignore[arg-type]

    def labelled(self) -> Labelled:
        """With the root sum of squares of its coils' images."""
        return Labelled(self.patient, None, np.linalg.norm(ifft2c(self.arrays.load()["kspace"][0]), axis=0))


@dataclass(frozen=True)
class RawCohort:
    """Patients in three parts, of which the last may be empty. Scans are read one at a time, on first use."""

    folder: Path
    config: Config
    split: Split
    split_source: str
    files: dict[str, list[ScanFile]]  # by patient
    is_demo: ClassVar[bool] = False

    @cached_property
    def train(self) -> tuple[RawSlice, ...]:
        return self.load("train", self.config.raw.training_slices)

    @cached_property
    def validation(self) -> tuple[RawSlice, ...]:
        return self.load("validation", self.config.raw.scored_slices)

    @cached_property
    def test(self) -> tuple[RawSlice, ...]:
        return self.load("test", self.config.raw.scored_slices)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all slices and of the split. It does not depend on where the folder is."""
        digest = hashlib.sha256()
        for part in PARTS:
            for each in getattr(self, part):
                digest.update(ascii((part, each.patient)).encode())
                for name, array in each.arrays.load().items():
                    digest.update(ascii((name, array.shape)).encode() + array.tobytes())
        return digest.hexdigest()

    @property
    def description(self) -> str:
        counts = "/".join(str(len(self.split[part])) for part in PARTS)
        parts = f"{counts} patients for training/validation/test ({self.split_source})"
        return f"{self.folder}: raw k-space, {parts}"

    def labelled(self, part: str) -> Iterator[Labelled]:
        return map(RawSlice.labelled, getattr(self, part))

    def load(self, part: str, most: int | None = None) -> tuple[RawSlice, ...]:
        """All slices of a part that are not empty, or at `most` so many, spread over its scans."""
        scans = [(patient, file.path) for patient in self.split[part] for file in self.files[patient]]
        spool, slices = Spool(), []
        for patient, path in spread(scans, most or len(scans)):
            for geometry, arrays in _read(
                path, most and math.ceil(most / len(scans)), self.config.data.slices
            ):
                present = arrays["mask"] & arrays["kspace"][0].any(axis=0)
                is_full = share_measured(present) >= FULLY_SAMPLED
                if not (is_full or self.config.raw.self_supervised):
                    raise InputError(
                        f"{path}: only {present.mean():.0%} of its k-space is measured, and ground truth "
                        "needs all of it; `loa-tf train --self-supervised` learns from undersampled scans"
                    )
                slices.append(RawSlice(path, patient, is_full, spool.keep(**arrays), geometry.field))
                if is_full and most is None:
                    _warn_of_gaps(slices[-1])
        return tuple(spread(slices, most or len(slices)))


def load_raw_cohort(folder: str | Path, config: Config, split_file: str | Path | None = None) -> RawCohort:
    """Find a folder's patients and split them, as `load_cohort` does."""
    folder, contrasts = Path(folder), contrast_names(config.data.contrast)
    patients = find_patients(folder, contrasts)
    split, source = find_split(folder, patients, config.data, split_file)
    if source.startswith("drawn") and split["train"] and not split["validation"]:
        split = split | {"validation": split["test"], "test": []}  # of two patients, none can be spared
    files = {name: choose_scans(name, patients[name], contrasts) for part in PARTS for name in split[part]}
    return RawCohort(folder, config, split, source, files)


def contents(folder: str | Path) -> Iterator[tuple[Path, bool]]:
    """Each scan below `folder` that can be opened, and whether it is k-space."""
    for scans in find_patients(Path(folder), [ANY]).values():
        for scan in scans:
            try:
                yield scan.path, holds_kspace(scan.path)
            except InputError:
                continue  # whoever needs the file reports it


def _warn_of_gaps(one: RawSlice) -> None:
    """Of those that training takes, and a study would not."""
    try:
        check_full(one.load())
    except InputError as error:
        doubt = str(error).replace(UNDERSAMPLED, "so what a model restores of the rest counts as error")
        warnings.warn(f"{one.path}: {doubt}", stacklevel=3)


def _read(path: Path, count: int | None, central: int) -> Iterator[tuple[Geometry, dict[str, np.ndarray]]]:
    """About `count` slices of a file, spread over its volumes and the `central` slices of each, or all."""
    volumes = read_scans(path, warn=True)
    wanted = spread(range(len(volumes)), count or len(volumes))
    for number, scan in zip(range(wanted[-1] + 1), volumes, strict=False):
        if number not in wanted:
            continue
        indices = range(len(scan.kspace))[middle(len(scan.kspace), central) if count else slice(None)]
        peaks = {index: float(np.abs(scan.kspace[index]).max()) for index in indices}
        strong = [index for index in indices if peaks[index] > (FAINT * max(peaks.values()) if count else 0)]
        if not strong:
            raise InputError(f"{path} is empty: its central slices hold only zeros")
        masks = measured_points(scan)
        for index in spread(strong, math.ceil(count / len(wanted))) if count else strong:
            arrays = {"kspace": scan.kspace[index, None], "mask": masks[index]}
            if scan.noise_scan is not None:
                arrays["noise_scan"] = scan.noise_scan
            if scan.calibration is not None:
                arrays["calibration"] = scan.calibration[index, None]
            yield scan.geometry, arrays
