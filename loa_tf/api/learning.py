"""`train`, `adapt` and `evaluate`, from names and paths to results. The commands are thin layers over them.

Each checks what it can before it imports TensorFlow, so that a slip is reported at once.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loa_tf._support.errors import InputError, option
from loa_tf.api.recipes import (
    Settings,
    default_folder,
    names_contrasts,
    scoring_settings,
    stated,
    trained_settings,
    training_settings,
    with_contrasts,
)
from loa_tf.datasets.cohort import Cohort, load_cohort
from loa_tf.datasets.folders import ANY, contrast_names
from loa_tf.datasets.marks import seen
from loa_tf.datasets.raw_cohort import RawCohort, RawSlice, load_raw_cohort
from loa_tf.datasets.slices import Labelled, SliceSet
from loa_tf.datasets.splits import PARTS
from loa_tf.files import check_apart
from loa_tf.files.masks import load_mask
from loa_tf.models.files import ModelFile, read_model, shipped_models
from loa_tf.models.tasks import for_contrast
from loa_tf.recon.methods import runnable
from loa_tf.reporting.tables import write_csv
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.options import argument
from loa_tf.settings.regimes import regime
from loa_tf.settings.stored import predates_experts
from loa_tf.settings.tasks import join_task, split_task, task_name
from loa_tf.training.runs.folder import FORMAT_VERSION, RunFolder

if TYPE_CHECKING:
    from loa_tf.models.base import Model, Trained
    from loa_tf.network.base import Network
    from loa_tf.reporting.report import Report
    from loa_tf.training.runs.scoring import RawReport

FEW_PATIENTS = 5  # `train` warns if its loss would see fewer


@dataclass(frozen=True)
class Run:
    """A finished training run."""

    model: Network
    folder: Path
    report: Report | RawReport  # on the test patients

    @property
    def gain(self) -> float | None:
        """The dB by which the model validates better than its start, if it had one. 0 if that was kept."""
        start = self.model.card.get("start")
        return start["best_psnr"] - start["psnr"] if start else None


def train(
    data: str | Path | None = None,
    *,
    contrast: str | None = None,
    masks: str | Sequence[str] = (),
    method: str | None = None,
    profile: str | None = None,
    config: Settings | None = None,
    seed: int | None = None,
    split: str | Path | None = None,
    output: str | Path | None = None,
    backend: str = "auto",
    tensorboard: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    start: Network | str | Path | None = None,
    self_supervised: bool = False,
    tasks: str | Sequence[str] = (),
) -> Run:
    """Train on a folder of scans, or on demo data, and score the model on the test patients.

    The settings are the profile's, changed by `config`, changed by the other arguments. A run that was
    stopped goes on where it was: give the same arguments, or only `data` and `output`.

    Args:
        data: A folder of images, or of raw k-space. The default is generated demo data.
        contrast: The scans to use, by a word in their names, such as "t1".
        masks: Specs such as "cartesian:30", or files. They undersample the fully sampled scans.
        method: "meta", "conventional" or "multitask". The default is "multitask", but for the profiles
            `paper`, `printed` and `adaptable`.
        profile: The default is `cpu` for images, `general` for raw k-space, and `demo` without data.
        config: Settings to change, or a JSON or TOML file of them.
        seed: Fixes the first weights and the batches.
        split: A CSV file that assigns each patient to train, validation or test.
        output: The run folder. The default is one under `runs/`.
        backend: "fused", "keras" or "auto".
        tensorboard: Also write TensorBoard logs.
        overwrite: Start afresh, in place of the run in the folder.
        progress: Show progress on standard error.
        start: A model to fine-tune, on a short schedule: a shipped one's name, a path, or a loaded one. If
            training finds nothing better, the result has its weights, and a warning says so.
        self_supervised: Learn from undersampled raw scans, by predicting some samples from the others.
        tasks: Contrasts under masks, such as "t1:radial:20". Each has its own images and its own weight.

    Returns:
        The `model`, its `folder`, the `report` of its scores, and its `gain` over `start` in validation.
    """
    seed = argument("seed", seed)
    masks = [*_listed(masks), *_listed(tasks)]
    origin: Any = read_model(start) if isinstance(start, str | Path) else getattr(start, "network", start)
    given: dict[str, Any] = {
        "profile": profile,
        "method": method,
        "config": config,
        "contrast": contrast,
        "masks": masks,
    }
    recipe = partial(training_settings, data, origin, **given, seed=seed, self_supervised=self_supervised)
    folder = Path(output or _folder(data, recipe(), start))
    begun = None if overwrite else RunFolder(folder).stored()
    is_bare = output is not None and seed is None and not any(given.values())
    if begun and (is_bare or begun["format_version"] < FORMAT_VERSION):  # a profile may since have changed
        settings = recipe(begun=begun["config"])
        if begun.get("start") and settings.prior == "ridges" and predates_experts(begun["config"]["ridges"]):
            start = None  # its model is no longer shipped, and the run needs it no more
    else:
        settings = recipe()
    cohort = _cohort(data, settings, split)
    if progress:
        print(cohort.description, file=sys.stderr)
    _check(cohort, settings, start is not None or bool(begun and begun.get("start")), progress)
    if isinstance(origin, ModelFile) and origin.path.parent.resolve() == folder.resolve():
        raise InputError(
            f"{folder} holds the model to start from; choose another folder with {option('output')}"
        )

    from loa_tf.network.storage import as_network
    from loa_tf.training import run
    from loa_tf.training.devices.cluster import find_strategy
    from loa_tf.training.devices.replicas import Replicas

    if overwrite:
        check_apart(
            [config, split, *(split_task(task)[1] for task in settings.masks)], RunFolder(folder).contents()
        )
    strategy = find_strategy()
    first = None if start is None else as_network(start, backend)
    model = run.train(
        settings,
        cohort,
        folder,
        start=first,
        backend=backend,
        progress=progress,
        tensorboard=tensorboard,
        overwrite=overwrite,
        strategy=strategy,
    )
    if progress:
        print("The model is saved. Scoring it under each mask.", file=sys.stderr)
    is_chief = Replicas(strategy).is_chief
    saved = runnable(folder if is_chief else model, backend=backend)  # to score as `evaluate` does
    result = Run(model, folder, _closing(saved, first, settings, cohort, folder, is_chief))
    if result.gain == 0:
        warnings.warn(
            f"training found nothing better on the validation scans, so {folder / 'model.keras'} has the "
            "weights that it started from",
            stacklevel=2,
        )
    return result


def adapt(
    model: Network | str | Path,
    mask: str,
    data: str | Path | None = None,
    *,
    contrast: str | None = None,
    config: Settings | None = None,
    seed: int | None = None,
    split: str | Path | None = None,
    progress: bool = True,
) -> Network:
    """Return a copy of `model` with a task for `mask`, which is fitted on the validation patients.

    `mask` may follow a contrast, as in "flair:radial:20". A `contrast` other than the model's own also gives
    a task of that name, so that the weights of the model's other contrasts stay.

    The task owns one weight, or in an adaptable model also its step sizes and kernels.
    `seed` fixes the fit, and the mask if it is random. By default it is the one that `evaluate` uses.
    """
    seed = argument("seed", seed)
    from loa_tf.network.storage import as_network
    from loa_tf.training.algorithms import adaptation

    model = as_network(model)
    settings = scoring_settings(model, data, contrast, config, raw=False)
    asked, own = contrast or stated(config).get("data", {}).get("contrast"), trained_settings(model)
    is_other = asked and contrast_names(asked) != contrast_names(own.data.contrast)
    named, spec = split_task(mask)
    named = named or (settings.data.contrast if is_other or names_contrasts(own.masks) else "")
    settings = with_contrasts(from_dict({"masks": [join_task(named, spec)]}, settings))
    cohort, (task,) = _cohort(data, settings, split), settings.masks
    if progress:
        print(cohort.description, file=sys.stderr)
    seed = settings.data.seed if seed is None else seed
    adapted = adaptation.adapt(
        model, task, cohort.validation, settings.adaptation, seed=seed, progress=progress
    )
    adapted.card["adaptations"][task_name(task)]["demo"] = cohort.is_demo
    return adapted


def evaluate(
    model: Trained | str | Path,
    masks: str | Sequence[str] = (),
    data: str | Path | None = None,
    *,
    contrast: str | None = None,
    config: Settings | None = None,
    seed: int | None = None,
    split: str | Path | None = None,
    part: str = "test",
    progress: bool = False,
) -> Report | RawReport:
    """Score a model beside zero-filling, under `masks` or else those it was trained on.

    Raw scans keep their coils and noise if the model is a general one, or was trained on raw scans. All of
    their slices are then scored as `study` scores them, unless `config` sets `raw.scored_slices`.

    A mask may follow a contrast, as in "t2:radial:20". `part` is train, validation, test or all. `seed` is
    that of random masks, by default as in training.
    """
    if part not in (*PARTS, "all"):
        raise InputError(f"the part is one of {', '.join(PARTS)} or all, not {part!r}")
    seed = argument("seed", seed)
    model = runnable(model)
    settings = scoring_settings(model, data, contrast, config, raw=True)
    own = [split_task(task)[1] for task in settings.masks] if contrast else settings.masks
    masks, apart = _listed(masks) or list(dict.fromkeys(own)), names_contrasts(settings.masks)
    settings = with_contrasts(replace(settings, masks=tuple(masks)))
    cohort, parts = _cohort(data, settings, split, apart), PARTS if part == "all" else (part,)
    seed = settings.data.seed if seed is None else seed
    if isinstance(cohort, RawCohort):
        settings = from_dict({"data": {"seed": seed}}, settings)
        most = settings.raw.scored_slices if "scored_slices" in stated(config).get("raw", {}) else None
        raw = [one for each in parts for one in cohort.load(each, most)]
        _warn_if_seen(model, map(RawSlice.labelled, raw), part)
        return _raw_report({"model": model}, settings, cohort, raw, part, most, progress)
    slices = cohort.everyone if part == "all" else getattr(cohort, part)
    _warn_if_seen(model, slices, part)
    return _report(model, settings.masks, cohort, _of_each(settings, slices), seed, part)


def _warn_if_seen(model: Model, slices: Iterable[Labelled], part: str) -> None:
    if part in ("test", "all") and (names := seen(model.card, slices)):
        warnings.warn(
            f"the model was trained on {len(names)} of these patients, such as {names[0]}", stacklevel=3
        )


def _listed(masks: str | Path | Sequence[str]) -> list[str]:
    return list(map(str, [masks] if isinstance(masks, str | Path) else masks or ()))


def _of_each(settings: Config, slices: SliceSet) -> list[SliceSet]:
    """The slices of each task."""
    return [slices.of(split_task(task)[0]) for task in settings.masks]


def _cohort(data: str | Path | None, settings: Config, split: str | Path | None, apart: bool = False) -> Any:
    if settings.raw.use and data is not None:
        return load_raw_cohort(data, settings, split)
    return load_cohort(data, settings.data, split, apart or names_contrasts(settings.masks))


def _check(cohort: Cohort | RawCohort, settings: Config, has_start: bool, progress: bool) -> None:
    """Read every scan and mask, so that a bad one stops the run before it starts."""
    if isinstance(cohort, RawCohort):
        if not (cohort.split["train"] and cohort.split["validation"]):
            raise InputError(
                "training needs scans of at least two patients, one to learn from and one to validate on, "
                f"in {cohort.description}; `loa-tf adapt --kspace` fits a model to one scan"
            )
    else:
        for task in settings.masks:
            load_mask(split_task(task)[1], settings.data.crop, settings.data.seed)
        for part in PARTS:
            _of_each(settings, getattr(cohort, part))
    cohort.fingerprint  # noqa: B018

    # Algorithm 2 takes its loss on the validation patients alone; the others enter only its penalty.
    plain = ("train",) if settings.raw.use else regime(settings).parts
    parts = ("validation",) if settings.method == "meta" else plain
    count, most = (sum(len(cohort.split[part]) for part in each) for each in (parts, plain))
    patients = f"{count} patient{'s' * (count > 1)}"
    if progress:
        more = ", and θ from the training patients too" * (parts != plain and settings.training.lower_step)
        print(
            f"Method: {settings.method}, which learns from {patients} ({' and '.join(parts)}){more}",
            file=sys.stderr,
        )
    if count < FEW_PATIENTS and not (has_start or cohort.is_demo):
        advice = f"add scans, or start from a shipped model with {option('start')}"
        if count < most:
            advice = (
                f"it uses the validation part alone, where {option('method', 'multitask')} would use {most}"
            )
        warnings.warn(
            f"with this split, the method {settings.method} learns from only {patients}, which is too few "
            f"for a model that suits others; {advice}",
            stacklevel=3,
        )


def _folder(data: str | Path | None, settings: Config, start: Network | str | Path | None) -> Path:
    origin = f"from-{_short_name(start)}" if isinstance(start, str | Path) else "fine-tuned"
    contrasts = [word for word in settings.data.contrast.split(",") if word != ANY]
    method = ["self-supervised"] if settings.raw.self_supervised else [settings.method]
    if start is not None or len(regime(settings).methods) == 1:  # there, multitask goes without saying
        method = [word for word in method if word != "multitask"]
    return default_folder(data, settings.profile if start is None else origin, *contrasts, *method)


def _closing(
    model: Model,
    start: Network | None,
    settings: Config,
    cohort: Cohort | RawCohort,
    folder: Path,
    write: bool,
) -> Report | RawReport:
    """Score a run's model, and leave the scores and a picture in its folder."""
    from loa_tf.reporting.comparison import draw_comparison
    from loa_tf.training.runs.picture import draw_raw_comparison

    report: Report | RawReport
    if isinstance(cohort, RawCohort):
        models = ({} if start is None else {"start": start.snapshot()}) | {"model": model}
        part = "test" if cohort.test else "validation"
        report = _raw_report(
            models, settings, cohort, getattr(cohort, part), part, settings.raw.scored_slices
        )
        draw = partial(draw_raw_comparison, report, models)
    else:
        slices = [each.spread(regime(settings).test_slices) for each in _of_each(settings, cohort.test)]
        report = _report(model, settings.masks, cohort, slices, settings.data.seed)
        draw = partial(draw_comparison, report, slices, overwrite=True)
    if write:
        records = report.records()
        write_csv(
            folder / "scores.csv",
            [list(records[0]), *(list(row.values()) for row in records)],
            overwrite=True,
        )
        draw(folder / "comparison.png")
    return report


def _heading(cohort: Cohort | RawCohort, counts: Iterable[int], part: str) -> str:
    whose, slices = "all" if part == "all" else f"the {part}", " or ".join(map(str, sorted(set(counts))))
    slices += " slice" if slices == "1" else " slices"
    return f"{cohort.description}\nMean ± deviation over {slices} of {whose} patients"


def _report(
    model: Trained,
    tasks: Sequence[str],
    cohort: Cohort,
    slices: list[SliceSet],
    seed: int,
    part: str = "test",
) -> Report:
    """Each task on its own slices."""
    from loa_tf.recon import evaluation

    ready, scored = model.snapshot(), []
    for task, own in zip(tasks, slices, strict=True):
        contrast, mask = split_task(task)
        suited = for_contrast(ready, contrast or ",".join(contrast_names(cohort.config.contrast)))
        scored.append(replace(evaluation.evaluate(suited, mask, own, seed=seed), name=task_name(task)))
    return evaluation.Report(_heading(cohort, map(len, slices), part), cohort.is_demo, tuple(scored))


def _raw_report(
    models: Mapping[str, Model],
    settings: Config,
    cohort: RawCohort,
    slices: Sequence[RawSlice],
    part: str,
    most: int | None,
    progress: bool = False,
) -> RawReport:
    from loa_tf.training.examples.masked_slices import masked_slices
    from loa_tf.training.runs.scoring import RawReport

    if not slices:
        raise InputError(
            f"there are no {part} patients in {cohort.description}; choose another {option('part')}"
        )
    heading = _heading(cohort, [len(slices)], part)
    heading += ": every slice that is not empty" if most is None else f": a sample of at most {most} a part"
    # Training draws a mask anew for each slice. Here the seed gives the one mask that `reconstruct` draws.
    seed, cases = settings.data.seed, masked_slices(slices, settings)
    cases = [case if case.mask is None else replace(case, seed=seed) for case in cases]
    return RawReport.of(heading, models, cases, settings.raw.held_out, progress)


def _short_name(model: str | Path) -> str:
    """A shipped model's name may have a dot, and no extension."""
    return str(model) if model in shipped_models() else Path(model).resolve().stem
