"""The jobs that reconstruct test slices: with a model or a baseline, or far past the trained phases."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf.datasets.slices import SliceSet, cut
from loa_tf.models.base import Model
from loa_tf.models.files import open_model, read_model
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.priors.paper import PaperPrior
from loa_tf.recon.simulated import solve
from loa_tf.reporting.metrics import psnr, score
from loa_tf.solver.trace import Branch
from reproduce.experiments import TOTAL_VARIATION, YARDSTICK
from reproduce.experiments.total_variation import total_variation, tune_weight
from reproduce.running.jobs.job import Job, Record

PICTURE = "typical-slice.npz"
TUNING_SLICES = 5
TRACED_PATIENTS = 6


@dataclass(frozen=True)
class MaskJob(Job):
    """Work on the test slices under one mask."""

    mask: str

    def measure(self, slices: SliceSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The k-space of these slices, the mask, and the slices themselves."""
        truth = slices.take(range(len(slices)))
        mask = draw_mask(self.mask, slices.shape, self.data.config.seed)
        return mask * fft2c(truth), mask, truth

    def model(self) -> Model:
        return open_model(self.model_file)

    def task_weight(self, mask: np.ndarray) -> float:
        """The model's own weight for this mask, or the one that it picks for a mask it has not seen."""
        return float(self.model().weight_for(mask)[0])


@dataclass(frozen=True)
class Score(MaskJob):
    """Score the source model on every test slice, and keep one result for the figure."""

    def settings(self) -> Record:
        return {"score": self.mask}

    def work(self, progress: bool) -> Record:
        test = self.data.load().test
        kspace, mask, truth = self.measure(test)
        images, facts = self.reconstruct(kspace, mask)
        shown = typical_slice(test)
        self._keep_picture(images[shown], truth[shown], mask)
        scores = {name: values.tolist() for name, values in vars(score(images, truth)).items()}
        return {"patient": test.patients, **scores, **facts}

    def picture(self) -> dict[str, np.ndarray]:
        """The `image`, `truth` and `mask` of the typical slice. It is made again if the cache lacks it."""
        if not (self.folder / PICTURE).exists():
            test = self.data.load().test
            kspace, mask, truth = self.measure(test.subset([typical_slice(test)]))
            self._keep_picture(self.reconstruct(kspace, mask)[0][0], truth[0], mask)
        return dict(np.load(self.folder / PICTURE))

    def _keep_picture(self, image: np.ndarray, truth: np.ndarray, mask: np.ndarray) -> None:
        with atomic_path(self.folder / PICTURE, overwrite=True) as scratch:
            np.savez_compressed(scratch, image=np.abs(image), truth=np.abs(truth), mask=mask)

    def reconstruct(self, kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Record]:
        weight = self.task_weight(mask)
        solution = solve(self.model(), kspace, mask, weight)
        return solution.image, {"weight": weight, "safeguard_rate": float(solution.trace.safeguard_rate)}


@dataclass(frozen=True)
class Rerun(Score):
    """Score the source model with some of its network's settings changed, and its weights as they are."""

    changes: tuple[tuple[str, Any], ...]

    def settings(self) -> Record:
        return super().settings() | {"changes": dict(self.changes)}

    def model(self) -> Model:
        file = read_model(self.model_file)
        return replace(file, config=replace(file.config, **dict(self.changes))).model()


@dataclass(frozen=True)
class Baseline(Score):
    """Score zero-filling, or total variation with its weight tuned on validation slices."""

    method: str

    def settings(self) -> Record:
        return {"score": self.mask, "method": self.method}

    def reconstruct(self, kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Record]:
        if self.method != TOTAL_VARIATION:
            return ifft2c(kspace), {}
        validation = self.data.load().validation.spread(TUNING_SLICES)
        weight = tune_weight(*self.measure(validation))
        return total_variation(kspace, mask, weight), {"weight": weight}


@dataclass(frozen=True)
class Trace(MaskJob):
    """Run the source model far past its trained phases, on the central slice of a few test patients."""

    phases: int

    def settings(self) -> Record:
        return {"trace": self.mask, "phases": self.phases, "branches": len(Branch)}

    def slices(self, test: SliceSet) -> SliceSet:
        return test.subset(_central_slices(test)[:TRACED_PATIENTS])

    def work(self, progress: bool) -> Record:
        test, model = self.data.load().test, self.model()
        kspace, mask, truth = self.measure(slices := self.slices(test))
        weight = self.task_weight(draw_mask(self.mask, test.shape, self.data.config.seed))
        trained, long = (solve(model, kspace, mask, weight, phases=n) for n in (None, self.phases))
        return {
            "patient": slices.patients,
            "trained_phases": model.schedule.phases,
            "psnr_trained": psnr(trained.image, truth).tolist(),
            "psnr_last": psnr(long.image, truth).tolist(),
            "branch": [[Branch(code).name.lower() for code in codes] for codes in long.trace.branch],
            **{name: getattr(long.trace, name).tolist() for name in ("energy", "gradient_norm", "epsilon")},
        }


@dataclass(frozen=True)
class Limit(Trace):
    """Run in double precision until Algorithm 1 stops by its own rule, on the middle of the typical slice.

    The fused kernel has single precision only. NumPy is far slower, so the window is small.
    """

    side: int

    def settings(self) -> Record:
        return super().settings() | {"window": self.side}

    def slices(self, test: SliceSet) -> SliceSet:
        index, shape = typical_slice(test), (self.side, self.side)
        return SliceSet.store(shape, [(test.patients[index], cut(test.take([index]), 1, shape))])

    def model(self) -> Model:
        model = super().model()
        assert isinstance(model.prior, PaperPrior)
        kernels = [np.stack([k.real, k.imag], -1).astype(float) for k in model.prior.kernels]
        return replace(
            model, prior=PaperPrior(model.prior.config, kernels, fused=False), dtype=np.dtype(complex)
        )


def typical_slice(slices: SliceSet) -> int:
    """The slice of median difficulty, as zero-filling ranks them: no compared method has a say."""
    truth = slices.take(range(len(slices)))
    zero_filled = ifft2c(draw_mask(YARDSTICK, slices.shape) * fft2c(truth))
    return int(np.argsort(psnr(zero_filled, truth), kind="stable")[len(slices) // 2])


def _central_slices(slices: SliceSet) -> np.ndarray:
    """The index of each patient's middle slice."""
    _, first, count = np.unique(slices.patients, return_index=True, return_counts=True)
    return np.sort(first + count // 2)
