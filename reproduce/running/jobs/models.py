"""The jobs that give a model: by training, by adapting another, or from the package."""

import csv
import hashlib
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np

import loa_tf
from loa_tf._support.errors import InputError, option
from loa_tf.datasets.cohort import Cohort
from loa_tf.datasets.marks import seen
from loa_tf.models.files import read_model
from loa_tf.settings.config import AdaptationConfig, Config
from reproduce.running.jobs.job import Job, Record

MODEL = "model.keras"
SHIPPED = Path(loa_tf.__file__).parent / "models"


@dataclass(frozen=True)
class Train(Job):
    """Train a model, from the source's if there is one. An interrupted run goes on from its run folder."""

    config: Config

    def settings(self) -> Record:
        return {"train": asdict(self.config) | {"adaptation": None}}

    def work(self, progress: bool) -> Record:
        from loa_tf.network.storage import load_model
        from loa_tf.training.run import train
        from loa_tf.training.runs.callbacks import DivergenceError

        start = load_model(self.source.model_file) if self.source else None
        try:
            model = train(self.config, self.cohort(), self.folder / "run", start=start, progress=progress)
        except DivergenceError as error:
            raise ArithmeticError(error) from error  # not bad input: the other jobs go on
        keys = ("seconds", "cpu_seconds", "slice_gradients", "penalty_gradients", "backend", "stairs")
        facts = {key: model.card[key] for key in keys} | _penalty_facts(self.folder / "run" / "log.csv")
        phases = self.config.network.minimiser_phases or model.phases
        return {"seed": self.config.seed, "phases": phases, **facts}

    def cohort(self) -> Cohort:
        return self.data.load()

    @property
    def model_file(self) -> Path:
        return self.folder / "run" / MODEL


@dataclass(frozen=True)
class FewShot(Train):
    """Train, and validate, on only those training slices that `Adapt` takes when it may have as many."""

    slices: int

    def settings(self) -> Record:
        return super().settings() | {"slices": self.slices}

    def cohort(self) -> Cohort:
        cohort = self.data.load()
        few = cohort.train.spread(self.slices)
        images, owners = few.take(range(len(few))), np.array(few.patients)
        split = {part: list(dict.fromkeys(few.patients)) for part in cohort.split}
        return replace(cohort, split=split, read=lambda patient: iter([images[owners == patient]]))


@dataclass(frozen=True)
class Shipped(Job):
    """Take the model that ships in the package for this contrast."""

    @property
    def model_file(self) -> Path:
        return SHIPPED / f"{self.data.config.contrast}.keras"

    def settings(self) -> Record:
        if not self.model_file.is_file():
            raise InputError(
                f"{self.model_file} is missing; reinstall the package, or leave out {option('pretrained')}"
            )
        return {"sha256": hashlib.sha256(self.model_file.read_bytes()).hexdigest()}

    def work(self, progress: bool) -> Record:
        model = read_model(self.model_file)
        known = seen(model.card, self.data.load().test)
        return {"phases": int(model.weights["stair"]), "seen": known, **self.settings()}


@dataclass(frozen=True)
class Adapt(Job):
    """Fit the source model's weight for a new mask, on training slices."""

    mask: str
    config: AdaptationConfig

    def settings(self) -> Record:
        return {"adapt": self.mask, **asdict(self.config)}

    def work(self, progress: bool) -> Record:
        from loa_tf.network.storage import load_model, save_model
        from loa_tf.training.algorithms.adaptation import adapt

        model, slices, seed = load_model(super().model_file), self.data.load().train, self.data.config.seed
        adapted = adapt(model, self.mask, slices, self.config, seed=seed, progress=progress)
        save_model(adapted, self.folder / MODEL, overwrite=True)
        return {"seed": seed, "phases": adapted.phases, **adapted.card["adaptations"][self.mask]}

    @property
    def model_file(self) -> Path:
        return self.folder / MODEL


def _penalty_facts(log: Path) -> Record:
    """Medians of the log over the first and the last third of the rounds that have a penalty."""
    with log.open(encoding="utf-8", newline="") as file:
        rounds = [line for line in csv.DictReader(file) if float(line.get("train_gradient") or 0)]
    third = max(len(rounds) // 3, 1)
    return {
        f"{name}_{when}": median(float(line[name]) for line in part)
        for name in ("penalty_share", "train_gradient")
        for when, part in (("early", rounds[:third]), ("late", rounds[-third:]))
        if part
    }
