"""A result folder's raw numbers: its manifest, per-slice scores and traces. All else is derived from them."""

import csv
import gzip
import json
import zlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.reporting.metrics import Scores
from reproduce.experiments import BASELINES, META, TABLES, Row, Table
from reproduce.experiments.trainings import PRINTED

FORMAT = 1
MANIFEST, SCORES, CACHE = "manifest.json", "scores.csv", "cache"
TRACES, LIMITS = "traces.csv", "limit-traces.csv"
PACKED = ".gz"  # what a published folder adds to the name of a large file
PUBLISHED = Path(__file__).parents[1] / "published"
DEMO_NOTICE = "DEMO DATA: generated phantoms, not real scans"

DAMAGE = (csv.Error, EOFError, KeyError, TypeError, ValueError, gzip.BadGzipFile, zlib.error)

Line = dict[str, Any]


@dataclass(frozen=True)
class Result:
    """One row's scores on the test slices."""

    patients: np.ndarray
    scores: Scores
    model: str  # its name in the manifest; empty for a baseline
    weight: float | None  # sigmoid(ω), or the weight of total variation
    safeguard_rate: float | None


@dataclass(frozen=True)
class Traces:
    """One slice of each of a few patients, phase by phase. Arrays are (patients, phases + 1)."""

    trained_phases: int
    energy: np.ndarray
    gradient_norm: np.ndarray
    epsilon: np.ndarray
    branch: np.ndarray
    psnr: np.ndarray  # known at the last trained phase and at the last of all

    def bound(self, pixels: int) -> np.ndarray:
        """φ_ε + mε, which the proof says never rises."""
        return self.energy + pixels * self.epsilon


@dataclass(frozen=True)
class Results:
    """A folder's results, or those of one of its `trainings`."""

    folder: Path
    manifest: dict[str, Any]
    rows: dict[Row, Result]
    traces: dict[Row, Traces]
    limits: dict[Row, Traces] = field(default_factory=dict)  # the runs in double precision

    @classmethod
    def read(cls, folder: Path) -> "Results":
        manifest = read_manifest(folder)
        try:
            rows = {row: _result(lines) for row, lines in read_lines(folder / SCORES).items()}
            traces, limits = (
                {row: _traces(lines) for row, lines in read_lines(folder / name).items()}
                for name in (TRACES, LIMITS)
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{SCORES}, {TRACES} or {LIMITS} in {folder} is damaged ({error}); delete it, and run again"
            ) from error
        return cls(folder, manifest, rows, traces, limits)

    @property
    def trainings(self) -> list["Results"]:
        """The results of each training, under the methods' plain names, and with the baselines."""
        found = []
        for prefix, words in sorted(self.manifest["trainings"].items(), reverse=True):
            rows = {
                row._replace(method=row.method.removeprefix(prefix)): result
                for row, result in self.rows.items()
                if row.method in BASELINES or row.method.startswith(PRINTED) == bool(prefix)
            }
            view = replace(self, manifest=self.manifest | {"trainings": {"": words}}, rows=rows)
            found.append(replace(view, traces={}, limits={}) if prefix else view)
        return found

    @property
    def own(self) -> "Results":
        """The results of the last training, which is the one that the controls are about."""
        return self.trainings[-1]

    @property
    def title(self) -> str:
        return self.manifest["trainings"][""]["title"]

    @property
    def about(self) -> str:
        """A sentence on each training."""
        words = (each.manifest["trainings"][""] for each in self.trainings)
        return " ".join(f'The training "{each["title"]}" is {each["about"]}.' for each in words)

    @property
    def provenance(self) -> str:
        """The sentence that goes with every table and picture."""
        data = DEMO_NOTICE if self.manifest["demo"] else "Not the paper's own patients or masks"
        patients = f"Test patients: {len(self.manifest['patients']['test'])}"
        if seen := {name for model in self.manifest["models"].values() for name in model.get("seen", ())}:
            patients += f", {len(seen)} of them SEEN IN TRAINING"
        labels = " and ".join(each.manifest["trainings"][""]["label"] for each in self.trainings)
        return f"{data}. {patients}. Training: {labels}."

    def has(self, rows: Iterable[Row]) -> bool:
        return all(row in self.rows for row in rows)

    def repeats(self, rows: Collection[Row]) -> list[int]:
        """The seeds, counted from the first, for which all of these rows were scored."""
        known = sorted({row.repeat for row in self.rows})
        return [repeat for repeat in known if self.has(row._replace(repeat=repeat) for row in rows)]

    def tables(self, *methods: str) -> list[Table]:
        """The tables that have these methods' rows, by default the meta-learned ones."""
        return [table for table in TABLES if self.has(table.rows(*methods or (META,)))]

    def psnr(self, row: Row) -> float:
        return float(self.rows[row].scores.psnr.mean())

    def mean_psnr(self, row: Row) -> float:
        """The mean over every seed of a row."""
        return float(np.mean([self.psnr(row._replace(repeat=repeat)) for repeat in self.repeats([row])]))


def stored(path: Path) -> Path | None:
    """The file, or else its compressed form, if either exists."""
    return next((each for each in (path, path.with_name(path.name + PACKED)) if each.exists()), None)


def _open(path: Path) -> IO[str]:
    if path.suffix == PACKED:
        return gzip.open(path, "rt", encoding="utf-8-sig", newline="")
    return path.open(encoding="utf-8-sig", newline="")


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (path := stored(folder / MANIFEST)):
        raise InputError(
            f"{folder} holds no {MANIFEST}; give a folder that a target such as table1 has written"
        )
    try:
        with _open(path) as file:
            manifest = json.load(file)
        version = int(manifest["format"])
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or was not written by reproduce") from error
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, newer than this program's {FORMAT}; upgrade loa-tf")
    keys = ("demo", "pretrained", "settings", "patients", "fingerprints", "models", "environments")
    if missing := [key for key in keys if key not in manifest]:
        raise InputError(f"{path} is damaged: it lacks {', '.join(missing)}")
    label = str(manifest.get("label"))  # all that a folder with one unnamed training says of it
    return {"trainings": {"": {"title": label, "label": label, "about": "not described further"}}} | manifest


def read_lines(path: Path) -> dict[Row, list[Line]]:
    """The lines of a file of scores or traces, by row. A file that does not exist has none."""
    rows: dict[Row, list[Line]] = {}
    if found := stored(path):
        with _open(found) as file:
            try:
                for line in csv.DictReader(file):
                    row = Row(line["contrast"], line["mask"], line["method"], int(line["repeat"]))
                    rows.setdefault(row, []).append(line)
            except DAMAGE as error:
                raise InputError(f"{found} cannot be read as results ({error})") from error
    return rows


def _column(lines: list[Line], name: str) -> np.ndarray:
    return np.array([float(line[name]) for line in lines])


def _result(lines: list[Line]) -> Result:
    weight, rate = (
        float(lines[0][name]) if lines[0][name] else None for name in ("weight", "safeguard_rate")
    )
    scores = Scores(*(_column(lines, name) for name in ("psnr", "ssim", "nmse")))
    return Result(np.array([line["patient"] for line in lines]), scores, lines[0]["model"], weight, rate)


def _traces(lines: list[Line]) -> Traces:
    shape = (-1, int(lines[-1]["phase"]) + 1)
    energy, gradient_norm, epsilon = (
        _column(lines, name).reshape(shape) for name in ("energy", "gradient_norm", "epsilon")
    )
    branch = np.reshape([line["branch"] for line in lines], shape)
    psnr = np.reshape([float(line["psnr"] or "nan") for line in lines], shape)
    trained = min(int(lines[0]["trained_phases"]), shape[1] - 1)  # every slice may have stopped before
    return Traces(trained, energy, gradient_norm, epsilon, branch, psnr)
