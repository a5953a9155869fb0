"""The jobs that give a model: by training, by adapting another, or from the package."""

import hashlib
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import loa_tf
from loa_tf._support.errors import InputError
from loa_tf.settings.config import AdaptationConfig, Config
from reproduce.running.defaults import departures
from reproduce.running.jobs.job import Job, Record

if TYPE_CHECKING:
    from loa_tf.network.model import LOANet

MODEL = "model.keras"
SHIPPED = Path(loa_tf.__file__).parent / "models"


@dataclass(frozen=True)
class Train(Job):
    """Train a model. The job's folder is an ordinary run folder, so an interrupted run goes on."""

    config: Config

    def settings(self) -> Record:
        return {"train": departures(asdict(self.config) | {"adaptation": {}})}

    def work(self, progress: bool) -> Record:
        from loa_tf.training.callbacks import DivergenceError
        from loa_tf.training.run import train

        try:
            model = train(self.config, self.data.load(), self.folder / "run", progress=progress)
        except DivergenceError as error:
            raise ArithmeticError(error) from error  # not bad input: the other jobs go on
        keys = ("seconds", "cpu_seconds", "slice_gradients", "penalty_gradients", "backend", "stairs")
        return {"seed": self.config.seed, "phases": model.phases, **{key: model.card[key] for key in keys}}

    def model(self) -> "LOANet":
        return _load_model(self.folder / "run" / MODEL)


@dataclass(frozen=True)
class Shipped(Job):
    """Take the model that ships in the package for this contrast."""

    @property
    def path(self) -> Path:
        return SHIPPED / f"{self.data.config.contrast}.keras"

    def settings(self) -> Record:
        if not self.path.is_file():
            raise InputError(f"{self.path} is missing; reinstall the package, or leave out --pretrained")
        return {"sha256": hashlib.sha256(self.path.read_bytes()).hexdigest()}

    def work(self, progress: bool) -> Record:
        model, test = self.model(), self.data.load().split["test"]
        trained_on = model.card["patients"]["train"] + model.card["patients"]["validation"]
        return {"phases": model.phases, "seen": sorted(set(test) & set(trained_on)), **self.settings()}

    def model(self) -> "LOANet":
        return _load_model(self.path)


@dataclass(frozen=True)
class Adapt(Job):
    """Fit the source model's weight for a new mask, on training slices."""

    mask: str
    config: AdaptationConfig

    def settings(self) -> Record:
        return {"adapt": self.mask, **departures({"adaptation": asdict(self.config)})}

    def work(self, progress: bool) -> Record:
        from loa_tf.network.storage import save_model
        from loa_tf.training.adaptation import adapt

        model, slices, seed = super().model(), self.data.load().train, self.data.config.seed
        adapted = adapt(model, self.mask, slices, self.config, seed=seed, progress=progress)
        save_model(adapted, self.folder / MODEL, overwrite=True)
        return {"seed": seed, "phases": adapted.phases, **adapted.card["adaptations"][self.mask]}

    def model(self) -> "LOANet":
        return _load_model(self.folder / MODEL)


@lru_cache(maxsize=2)
def _load_model(path: Path) -> "LOANet":
    from loa_tf.network.storage import load_model

    return load_model(path)
