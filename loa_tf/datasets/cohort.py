"""A cohort: the training, validation and test slices of a data folder, or of the demo phantoms."""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.datasets.folders import ANY, ScanFile, contrast_names, find_patients
from loa_tf.datasets.phantoms import phantom
from loa_tf.datasets.slices import Labelled, SliceSet, cut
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
    contrasts: Mapping[str, Sequence[str | None]] = field(default_factory=dict)  # of those scans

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

    def labelled(self, part: str) -> Iterator[Labelled]:
        return iter(getattr(self, part))

    def _load(self, part: str) -> SliceSet:
        if not self.split[part]:
            raise InputError(
                f"there are no {part} patients in {self.description}. Training needs at least three "
                f"patients, one for each part; {option('split')} FILE assigns them"
            )
        scans = (
            (name, *scan)
            for name in self.split[part]
            for scan in zip(self.read(name), self.contrasts.get(name) or itertools.repeat(None), strict=False)
        )
        return SliceSet.store(self.config.crop, scans)


def load_cohort(
    folder: str | Path | None,
    config: DataConfig,
    split_file: str | Path | Split | None = None,
    apart: bool = False,
) -> Cohort:
    """Find a folder's patients and split them: by `split_file`, else its own `split.csv`, else by the seed.

    Without a folder, the patients are generated phantoms. With `apart`, each contrast is a data set of its
    own: a patient need not have them all, and those who have the same ones are split among themselves.
    """
    contrasts = contrast_names(config.contrast)
    if folder is None:
        if split_file is not None:
            raise InputError(
                f"the split file {split_file} needs the folder of its patients; pass {option('data')}"
            )
        numbers = {f"demo-{number:03d}": number for number in range(sum(config.patients))}
        split = draw_split(numbers, config.patients, config.seed)
        contrasts = ["t1", "t2"] if ANY in contrasts else contrasts

        def generate(patient: str) -> Iterator[np.ndarray]:
            for contrast in contrasts:
                volume = phantom(config.crop, config.slices, contrast, numbers[patient])
                yield cut(volume, config.slices, config.crop)

        return Cohort(
            None, config, split, f"drawn with seed {config.seed}", generate, dict.fromkeys(numbers, contrasts)
        )

    folder = Path(folder)
    patients = find_patients(folder, contrasts)
    wanted = dict.fromkeys(patients, tuple(contrasts))
    if apart and ANY not in contrasts:
        has = {name: {scan.contrast for scan in scans} for name, scans in patients.items()}
        wanted = {name: tuple(c for c in contrasts if {c, None} & has[name]) for name in patients}
        for contrast in set(contrasts).difference(*wanted.values()):
            found = ", ".join(sorted(map(str, set().union(*has.values()))))
            raise InputError(
                f"{folder} has no {contrast} scan, only {found}; name its files or their folder so"
            )
    split, source = find_split(folder, patients, config, split_file, wanted)
    files = {name: choose_scans(name, patients[name], wanted[name]) for part in PARTS for name in split[part]}
    labels = {name: [scan.contrast for scan in scans] for name, scans in files.items()}
    read = partial(_read, config=config)
    return Cohort(folder, config, split, source, lambda name: map(read, files[name]), labels)


def find_split(
    folder: Path,
    patients: dict[str, list[ScanFile]],
    config: DataConfig,
    split_file: str | Path | Split | None,
    wanted: Mapping[str, tuple[str, ...]] | None = None,
) -> tuple[Split, str]:
    """The split, and how it was made in words. It is drawn for each set of `wanted` contrasts in turn."""
    groups = defaultdict(list)
    for name in patients:
        groups[wanted[name] if wanted else (ANY,)].append(name)
    unwanted = groups.pop((), [])
    if split_file := split_file or next(folder.glob("[sS][pP][lL][iI][tT].[cC][sS][vV]"), None):
        listed = split_file if isinstance(split_file, dict) else read_split(split_file, patients)
        source = "as given" if isinstance(split_file, dict) else f"from {split_file}"
        return {part: [name for name in listed[part] if name not in unwanted] for part in PARTS}, source
    pools = []
    for names in groups.values():
        high_grade = [name for name in names if "HGG" in patients[name][0].path.parts]
        pools.append(high_grade if len(high_grade) >= sum(config.patients) else names)
    splits = [draw_split(pool, config.patients, config.seed) for pool in pools]
    split = {part: sorted(name for each in splits for name in each[part]) for part in PARTS}
    return split, f"drawn from {sum(map(len, pools))} with seed {config.seed}"


def choose_scans(patient: str, scans: list[ScanFile], contrasts: Sequence[str]) -> list[ScanFile]:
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
