"""Scores on whole raw slices, reconstructed as `reconstruct` would."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

from loa_tf._support.progress import shown
from loa_tf._support.remarks import held_back
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.datasets.subjects import Subject
from loa_tf.files import Scan
from loa_tf.files.opening import blaming
from loa_tf.models.base import Model
from loa_tf.physics.coils.mixing import combine_coils
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.recon.corrections import corrected
from loa_tf.recon.trials import run_trial, undersampling
from loa_tf.reporting import metrics
from loa_tf.training.examples.masked_slices import MaskedSlice, held_out, prepared, solved

ZERO_FILLED = "zero-filled"
HELD_OUT_PSNR = "held_out_psnr"
TITLES = metrics.TITLES | {HELD_OUT_PSNR: "held-out PSNR (dB)"}


class Answer(NamedTuple):
    image: np.ndarray  # (H, W), the magnitude
    scores: dict[str, float]
    warnings: Sequence[str] = ()


def answer(model: Model | None, case: MaskedSlice, share: float | None = None) -> Answer:
    """Reconstruct and score a slice, as a study does. With no model, it is zero-filled.

    With a `share`, so many of its samples are held out. The score is then the PSNR that the image would have
    if all that were never measured were predicted as well as these.
    """
    with blaming(case.slice.path):
        scan, mask = case.load()
        if share is None and case.mask is None:  # as it was measured, with nothing to score against
            return Answer(_magnitude(_completed(model, scan, mask)), {})
        if share is None:
            subject, options = subject_of(case), {"model": model} if model else {"method": ZERO_FILLED}
            with held_back() as heard:
                trial = run_trial(subject, 0, undersampling(subject, str(case.mask), case.seed), options)
            return Answer(trial.images[0], {k: float(v[0]) for k, v in vars(trial.scores).items()}, heard)
        counts = held_out(mask, share, np.random.default_rng(case.seed))
        kspace = _completed(model, scan, mask & (counts == 0))
    peak = _magnitude(mask * scan.kspace[0]).max()
    error = np.sum(counts * np.abs((kspace - scan.kspace[0]) / peak) ** 2) / counts.sum() * (1 - mask.mean())
    return Answer(_magnitude(kspace), {HELD_OUT_PSNR: float(-10 * np.log10(error))})


def subject_of(case: MaskedSlice) -> Subject:
    """A fully sampled slice, with its true image."""
    return Subject.of([corrected(replace(case.slice.load(), mask=None))])


def mean_psnr(model: Model, cases: Sequence[MaskedSlice], share: float | None = None) -> float:
    """What validation goes by. It takes the whole encoded field, as a saved run's best score did."""

    def validated(case: MaskedSlice) -> float:
        if share is not None:
            return answer(model, case, share).scores[HELD_OUT_PSNR]
        with blaming(case.slice.path):
            scan, mask = case.load()
            kspace = _completed(model, scan, mask) * scan.mask  # padding has no truth
        return metrics.psnr(_magnitude(kspace), _magnitude(scan.kspace[0]))[0]

    with one_blas_thread():
        return float(np.mean(list(side_by_side(validated, cases))))


@dataclass(frozen=True)
class RawReport:
    """Several methods on the same slices. `print` gives a table."""

    data: str
    cases: Sequence[MaskedSlice]
    scores: Mapping[str, Sequence[Mapping[str, float]]]  # by method, then in the order of the cases
    is_demo: bool = False

    @classmethod
    def of(
        cls,
        data: str,
        models: Mapping[str, Model],
        cases: Sequence[MaskedSlice],
        share: float,
        progress: bool = False,
    ) -> "RawReport":
        """Against the whole images if all slices are fully sampled, and else on a held-out `share`."""
        held = None if all(each.slice.is_full for each in cases) else share
        methods = {ZERO_FILLED: None, **models}
        return cls(
            data, cases, {name: _scores(model, cases, held, progress) for name, model in methods.items()}
        )

    def records(self) -> list[dict[str, str | float]]:
        """A dictionary for each mask. The scores of any method but the model have its name in front."""
        records = []
        for mask in dict.fromkeys(each.name for each in self.cases):
            record: dict[str, str | float] = {"mask": mask}
            for method in reversed(list(self.scores)):
                prefix = "" if method == "model" else method.replace("-", "_") + "_"
                for name, values in self._under(mask, method).items():
                    record |= {
                        prefix + name: float(values.mean()),
                        f"{prefix}{name}_std": float(values.std()),
                    }
            records.append(record | {"slices": len(values), "demo": self.is_demo})
        return records

    def __str__(self) -> str:
        rows = []
        for mask in dict.fromkeys(each.name for each in self.cases):
            for n, method in enumerate(self.scores):
                scores = self._under(mask, method)
                cells = (
                    "{0:.{2}f} ± {1:.{2}f}".format(v.mean(), v.std(), metrics.DIGITS.get(k, 2))
                    for k, v in scores.items()
                )
                rows.append([mask * (n == 0), method, *cells])
        table = tabulate(rows, ["mask", "method", *(TITLES[name] for name in scores)], disable_numparse=True)
        return f"{self.data}\n\n{table}"

    def _under(self, mask: str, method: str) -> dict[str, np.ndarray]:
        pairs = zip(self.cases, self.scores[method], strict=True)
        chosen = [scores for case, scores in pairs if case.name == mask]
        return {name: np.array([scores[name] for scores in chosen]) for name in chosen[0]}


def _scores(
    model: Model | None, cases: Sequence[MaskedSlice], share: float | None, progress: bool
) -> list[dict[str, float]]:
    """Each case's. Of a file's warnings, the first is passed on."""
    scores, doubts = [], dict[Path, str]()
    with one_blas_thread():
        answers = side_by_side(lambda each: answer(model, each, share), cases)
        for each, case in zip(shown(answers, len(cases), "slice", progress), cases, strict=True):
            scores.append(each.scores)
            if each.warnings:
                doubts.setdefault(case.slice.path, f"under {case.name}, {each.warnings[0]}")
    for path, doubt in doubts.items():
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return scores


def _magnitude(kspace: np.ndarray) -> np.ndarray:
    return np.abs(combine_coils(ifft2c(kspace)))


def _completed(model: Model | None, scan: Scan, mask: np.ndarray) -> np.ndarray:
    """The k-space (C, H, W) of the image from these points."""
    measured = scan.kspace[0]
    if model is None:
        return mask * measured
    m, weight = prepared(model, scan, mask)
    kspace = fft2c(m.coils.unit * m.coils.seen(solved(model, m, weight)))
    return np.where(mask, measured, kspace) if model.recipe.keeps_samples else kspace
