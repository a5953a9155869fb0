"""A cohort: the training, validation and test slices of a data folder, or of the demo phantoms."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.datasets.folders import ANY, ScanFile, contrast_names, find_patients
from loa_tf.datasets.phantoms import phantom
from loa_tf.datasets.slices import SliceSet, cut
from loa_tf.datasets.splits import PARTS, Split, draw_split, read_split
from loa_tf.files import read_reference
from loa_tf.settings.config import DataConfig


@dataclass(frozen=True)
class Cohort:
    """Patients in three parts. A part's scans are read when it is first used."""

    folder: Path | None  # None for the demo phantoms
    config: DataConfig
    split: Split
    split_source: str  # how the split was made, in words
    read: Callable[[str], Iterator[np.ndarray]]  # a patient's slices, scan by scan

    @cached_property
    def train(self) -> SliceSet:
        return self._load("train")

    @cached_property
    def validation(self) -> SliceSet:
        return self._load("validation")

    @cached_property
    def test(self) -> SliceSet:
        return self._load("test")

    @property
    def everyone(self) -> SliceSet:
        """The slices of all parts."""
        parts = (getattr(self, part) for part in PARTS if self.split[part])
        return sum(parts, SliceSet(self.config.crop, ()))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all slices and of the split. It does not depend on where the folder is."""
        digests = (getattr(self, part).digest() for part in PARTS)
        return hashlib.sha256(" ".join(digests).encode()).hexdigest()

    @property
    def is_demo(self) -> bool:
        return self.folder is None

    @property
    def description(self) -> str:
        source = "DEMO DATA (generated phantoms, not real scans)" if self.is_demo else self.folder
        counts = "/".join(str(len(self.split[part])) for part in PARTS)
        height, width = self.config.crop
        return (
            f"{source}: {self.config.contrast}, {height}x{width}, "
            f"{counts} patients for training/validation/test ({self.split_source})"
        )

    def _load(self, part: str) -> SliceSet:
        if not self.split[part]:
            raise InputError(
                f"there are no {part} patients in {self.description}. Training needs at least three "
                f"patients, one for each part; {option('split')} FILE assigns them"
            )
        scans = ((patient, slices) for patient in self.split[part] for slices in self.read(patient))
        return SliceSet.store(self.config.crop, scans)


def load_cohort(
    folder: str | Path | None, config: DataConfig, split_file: str | Path | Split | None = None
) -> Cohort:
    """Find a folder's patients and split them: by `split_file`, else its own `split.csv`, else by the seed.

    Without a folder, the patients are generated phantoms.
    """
    contrasts = contrast_names(config.contrast)
    if folder is None:
        if split_file is not None:
            raise InputError(
                f"the split file {split_file} needs the folder of its patients; pass {option('data')}"
            )
        numbers = {f"demo-{number:03d}": number for number in range(sum(config.patients))}
        split = draw_split(numbers, config.patients, config.seed)

        def generate(patient: str) -> Iterator[np.ndarray]:
            for contrast in ("t1", "t2") if ANY in contrasts else contrasts:
                volume = phantom(config.crop, config.slices, contrast, numbers[patient])
                yield cut(volume, config.slices, config.crop)

        return Cohort(None, config, split, f"drawn with seed {config.seed}", generate)

    folder = Path(folder)
    patients = find_patients(folder, contrasts)
    split, source = find_split(folder, patients, config, split_file)
    files = {name: choose_scans(name, patients[name], contrasts) for part in PARTS for name in split[part]}
    return Cohort(folder, config, split, source, lambda name: map(partial(_read, config=config), files[name]))


def find_split(
    folder: Path,
    patients: dict[str, list[ScanFile]],
    config: DataConfig,
    split_file: str | Path | Split | None,
) -> tuple[Split, str]:
    """The split, and how it was made in words."""
    if isinstance(split_file, dict):
        return split_file, "as given"
    split_file = split_file or next(folder.glob("[sS][pP][lL][iI][tT].[cC][sS][vV]"), None)
    if split_file:
        return read_split(split_file, patients), f"from {split_file}"
    high_grade = [name for name, scans in patients.items() if "HGG" in scans[0].path.parts]
    pool = high_grade if len(high_grade) >= sum(config.patients) else list(patients)
    return draw_split(pool, config.patients, config.seed), f"drawn from {len(pool)} with seed {config.seed}"


def choose_scans(patient: str, scans: list[ScanFile], contrasts: list[str]) -> list[ScanFile]:
    """A patient's scans of these contrasts. Scans that name no contrast stand for any."""
    if ANY in contrasts:
        return scans
    present = {scan.contrast for scan in scans}
    missing = [contrast for contrast in contrasts if contrast not in present]
    if missing and None not in present:
        raise InputError(
            f"patient {patient} in {scans[0].path.parent} has no {missing[0]} scan, only "
            f"{', '.join(sorted(map(str, present)))}; choose another {option('contrast')}, or list the "
            f"other patients in a {option('split')} file"
        )
    return [scan for scan in scans if scan.contrast in (None, *contrasts)]


def _read(scan: ScanFile, config: DataConfig) -> np.ndarray:
    slices = cut(read_reference(scan.path, scan.volume), config.slices, config.crop)
    if not len(slices):
        raise InputError(f"{scan.path} is empty: its central slices hold only zeros")
    return slices
