"""Where a study's images are, and which patients it takes."""

import csv
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import Cohort, load_cohort
from loa_tf.datasets.folders import ANY, contrast_names, find_patients
from loa_tf.datasets.splits import PARTS, Split
from loa_tf.settings.config import DataConfig
from reproduce.experiments import OTHER


@dataclass(frozen=True)
class Folders:
    """Without `data`, the patients are the demo phantoms. `other` has images of another anatomy."""

    data: Path | None = None
    split: Path | None = None
    other: Path | None = None

    def open(self, config: DataConfig) -> "Data":
        return Data(config, _cohort(self, config).fingerprint, self)


@dataclass(frozen=True)
class Data:
    """One contrast's cohort, in a form that can be sent to a worker. Its place is no part of its identity."""

    config: DataConfig
    fingerprint: str
    folders: Folders = field(compare=False)

    def load(self) -> Cohort:
        cohort = _cohort(self.folders, self.config)
        if cohort.fingerprint != self.fingerprint:
            raise InputError(f"the scans in {cohort.folder} changed during the run; start it again")
        return cohort


@cache
def _cohort(folders: Folders, config: DataConfig) -> Cohort:
    if config.contrast == OTHER:  # nothing is validated on them, so those patients are learned from too
        cohort = load_cohort(folders.other, replace(config, contrast=ANY, slices=25))
        learned = cohort.split["train"] + cohort.split["validation"]
        return replace(cohort, split=cohort.split | {"train": learned})
    folder = folders.data
    if folder and not folders.split and (ours := _our_split(folder, config)):
        return replace(load_cohort(folder, config, ours), split_source="those of our published results")
    return load_cohort(folder, config, folders.split)


def _our_split(folder: Path, config: DataConfig) -> Split | None:
    """The published patients that the folder has, if only training ones are missing, as in BraTS 2018."""
    is_asked = (config.patients, config.seed) != (DataConfig().patients, DataConfig().seed)
    if is_asked or any(folder.glob("[sS][pP][lL][iI][tT].[cC][sS][vV]")):
        return None
    lines = list(csv.DictReader((files("reproduce") / "split.csv").read_text(encoding="utf-8").splitlines()))
    known = find_patients(folder, contrast_names(config.contrast))
    lines = [line for line in lines if line["patient"] in known or line["split"] != "train"]
    split = {part: [line["patient"] for line in lines if line["split"] == part] for part in PARTS}
    return split if split["train"] and all(line["patient"] in known for line in lines) else None
