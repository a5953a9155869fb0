"""The kinds of work. A job's folder in the cache is named by a hash of all that fixes its result.

TensorFlow and SigPy are imported inside `work`, so that finished jobs are read without them.
"""

import hashlib
import json
import platform
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import loa_tf
from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path, read_text, write_text
from loa_tf.data.slices import SliceSet
from loa_tf.models.tasks import choose_weight
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.reporting.metrics import psnr, score
from loa_tf.settings.config import AdaptationConfig, Config
from loa_tf.solver.trace import Branch
from reproduce.defaults import departures
from reproduce.experiments import TOTAL_VARIATION
from reproduce.study import Data

if TYPE_CHECKING:
    from loa_tf.network.model import LOANet

Record = dict[str, Any]

RECORD, MODEL, PICTURE = "result.json", "model.keras", "picture.npz"
SHIPPED = Path(loa_tf.__file__).parent / "models"
TUNING_SLICES = 5
TRACED_PATIENTS = 6
PACKAGES = ("tensorflow", "keras", "tensorflow-probability", "numpy", "scikit-image", "sigpy")


@dataclass(frozen=True)
class Job(ABC):
    """A piece of work, finished once its folder holds a record. It needs at most one other job's model."""

    name: str
    cache: Path = field(compare=False)
    data: Data
    source: "Job | None"

    @cached_property
    def folder(self) -> Path:
        recipe = json.dumps(self.recipe(), sort_keys=True)
        return self.cache / f"{self.name.replace(':', '')}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"

    @property
    def done(self) -> bool:
        return (self.folder / RECORD).exists()

    @property
    def chain(self) -> list["Job"]:
        """The jobs that lead to this one, and then itself."""
        return [*self.source.chain, self] if self.source else [self]

    def recipe(self) -> Record:
        """All that fixes the result. No path and no version of the code is part of it."""
        source = self.source.recipe() if self.source else None
        return {
            "data": self.data.fingerprint,
            "seed": self.data.config.seed,
            "source": source,
        } | self.settings()

    def record(self) -> Record:
        try:
            return json.loads(read_text(self.folder / RECORD))
        except json.JSONDecodeError as error:
            raise InputError(f"{self.folder / RECORD} is damaged; delete it, and run again") from error

    def run(self, progress: bool = False) -> None:
        """Do the work and keep its record. The caller holds the job's lock."""
        write_text(self.folder / RECORD, json.dumps(self.work(progress) | {"environment": _environment()}))

    def model(self) -> "LOANet":
        """The model that this job stands for: by default, its source's."""
        assert self.source is not None
        return self.source.model()

    @abstractmethod
    def settings(self) -> Record:
        """This kind's part of the recipe."""

    @abstractmethod
    def work(self, progress: bool) -> Record:
        """Compute the record."""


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


@dataclass(frozen=True)
class MaskJob(Job):
    """Work on the test slices under one mask."""

    mask: str

    def measure(self, slices: SliceSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The k-space of these slices, the mask, and the slices themselves."""
        truth = slices.take(range(len(slices)))
        mask = draw_mask(self.mask, slices.shape, self.data.config.seed)
        return mask * fft2c(truth), mask, truth

    def task_weight(self, mask: np.ndarray) -> float:
        """The model's own weight for this mask, or the one that it picks for a mask it has not seen."""
        model = self.model()
        return choose_weight(model.tasks, model.task_weights, mask)[0]


@dataclass(frozen=True)
class Score(MaskJob):
    """Score the source model on every test slice, and keep one result for the figure."""

    def settings(self) -> Record:
        return {"score": self.mask}

    def work(self, progress: bool) -> Record:
        test = self.data.load().test
        kspace, mask, truth = self.measure(test)
        images, facts = self.reconstruct(kspace, mask)
        shown = _central_slices(test)[0]
        with atomic_path(self.folder / PICTURE, overwrite=True) as scratch:
            np.savez_compressed(scratch, image=np.abs(images[shown]), truth=np.abs(truth[shown]), mask=mask)
        scores = {name: values.tolist() for name, values in vars(score(images, truth)).items()}
        return {"patient": test.patients, **scores, **facts}

    def reconstruct(self, kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Record]:
        from loa_tf.inference.solve import solve

        weight = self.task_weight(mask)
        solution = solve(self.model(), kspace, mask, weight)
        return solution.image, {"weight": weight, "safeguard_rate": float(solution.trace.safeguard_rate)}


@dataclass(frozen=True)
class Baseline(Score):
    """Score zero-filling, or total variation with its weight tuned on validation slices."""

    method: str

    def settings(self) -> Record:
        return {"score": self.mask, "method": self.method}

    def reconstruct(self, kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Record]:
        if self.method != TOTAL_VARIATION:
            return ifft2c(kspace), {}
        from reproduce.total_variation import total_variation, tune_weight

        validation = self.data.load().validation.spread(TUNING_SLICES)
        weight = tune_weight(*self.measure(validation))
        return total_variation(kspace, mask, weight), {"weight": weight}


@dataclass(frozen=True)
class Trace(MaskJob):
    """Run the source model far past its trained phases, on the central slice of a few test patients."""

    phases: int

    def settings(self) -> Record:
        return {"trace": self.mask, "phases": self.phases}

    def work(self, progress: bool) -> Record:
        from loa_tf.inference.solve import solve

        test = self.data.load().test
        slices = test.subset(_central_slices(test)[:TRACED_PATIENTS])
        kspace, mask, truth = self.measure(slices)
        model, weight = self.model(), self.task_weight(mask)
        trained, long = (solve(model, kspace, mask, weight, phases=n) for n in (model.phases, self.phases))
        return {
            "patient": slices.patients,
            "trained_phases": model.phases,
            "psnr_trained": psnr(trained.image, truth).tolist(),
            "psnr_last": psnr(long.image, truth).tolist(),
            "branch": [[Branch(code).name.lower() for code in codes] for codes in long.trace.branch],
            **{name: getattr(long.trace, name).tolist() for name in ("energy", "gradient_norm", "epsilon")},
        }


def _central_slices(slices: SliceSet) -> np.ndarray:
    """The index of each patient's middle slice."""
    _, first, count = np.unique(slices.patients, return_index=True, return_counts=True)
    return np.sort(first + count // 2)


def _environment() -> Record:
    versions = {name: found.version for name in PACKAGES for found in metadata.distributions(name=name)}
    system = f"{platform.system()} {platform.machine()}"
    return {"loa-tf": loa_tf.__version__, "python": platform.python_version(), **versions, "system": system}


@lru_cache(maxsize=2)
def _load_model(path: Path) -> "LOANet":
    from loa_tf.network.storage import load_model

    return load_model(path)
