"""`train`, `adapt` and `evaluate`, from names and paths to results. The commands are thin layers over them.

Each checks what it can before it imports TensorFlow, so that a slip is reported at once.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from loa_tf._support.errors import InputError, option
from loa_tf.api.recipes import (
    Settings,
    default_folder,
    former_profile,
    scoring_settings,
    stated,
    training_settings,
)
from loa_tf.datasets.cohort import Cohort, load_cohort
from loa_tf.datasets.folders import ANY
from loa_tf.datasets.raw_cohort import RawCohort, RawSlice, load_raw_cohort
from loa_tf.datasets.slices import SliceSet
from loa_tf.datasets.splits import PARTS
from loa_tf.files import check_apart
from loa_tf.files.masks import load_mask, mask_name
from loa_tf.models.files import SHIPPED, ModelFile, read_model, shipped_models
from loa_tf.reporting.tables import write_csv
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import from_dict
from loa_tf.settings.options import argument
from loa_tf.settings.profiles import OLD_GENERAL
from loa_tf.settings.regimes import regime

if TYPE_CHECKING:
    from loa_tf.models.base import Model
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
) -> Run:
    """Train on a folder of scans, or on demo data, and score the model on the test patients.

    The settings are the profile's, changed by `config`, changed by the other arguments. A run that was
    stopped goes on where it was.

    Args:
        data: A folder of images, or of raw k-space. The default is generated demo data.
        contrast: The scans to use, by a word in their names, such as "t1".
        masks: Specs such as "cartesian:30", or files. They undersample the fully sampled scans.
        method: "meta", "conventional" or "multitask".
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

    Returns:
        The `model`, its `folder`, the `report` of its scores, and its `gain` over `start` in validation.
    """
    seed = argument("seed", seed)
    origin = read_model(start) if isinstance(start, str | Path) else start
    recipe = partial(
        training_settings,
        data,
        method=method,
        config=config,
        contrast=contrast,
        masks=masks,
        seed=seed,
        self_supervised=self_supervised,
        output=output,
    )
    settings = recipe(origin, profile=profile)
    folder = Path(output or _folder(data, settings, start))
    if not overwrite and (former := former_profile(folder, settings)):
        if progress:
            print(
                f"{folder} was begun when {settings.profile} meant {former}, and keeps to it.",
                file=sys.stderr,
            )
        if isinstance(origin, ModelFile) and origin.path == SHIPPED / "general.keras":
            start, origin = OLD_GENERAL, read_model(OLD_GENERAL)
        settings = recipe(origin, profile=former)
    cohort = _cohort(data, settings, split)
    if progress:
        print(cohort.description, file=sys.stderr)
    _check(cohort, settings, start is not None)
    if isinstance(origin, ModelFile) and origin.path.parent.resolve() == folder.resolve():
        raise InputError(
            f"{folder} holds the model to start from; choose another folder with {option('output')}"
        )

    from loa_tf.network.storage import as_network
    from loa_tf.training import run
    from loa_tf.training.devices.cluster import find_strategy
    from loa_tf.training.devices.replicas import Replicas
    from loa_tf.training.runs.folder import RunFolder

    if overwrite:
        check_apart([config, split, *settings.masks], RunFolder(folder).contents())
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
    result = Run(model, folder, _closing(model, first, settings, cohort, folder, Replicas(strategy).is_chief))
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

    The task owns one weight, or in an adaptable model also its step sizes and kernels.
    `seed` fixes the fit, and the mask if it is random. By default it is the one that `evaluate` uses.
    """
    seed = argument("seed", seed)
    from loa_tf.network.storage import as_network
    from loa_tf.training.algorithms import adaptation

    model = as_network(model)
    settings = scoring_settings(model, data, contrast, config, raw=False)
    cohort = load_cohort(data, settings.data, split)
    if progress:
        print(cohort.description, file=sys.stderr)
    seed = settings.data.seed if seed is None else seed
    adapted = adaptation.adapt(
        model, str(mask), cohort.validation, settings.adaptation, seed=seed, progress=progress
    )
    adapted.card["adaptations"][mask_name(mask)]["demo"] = cohort.is_demo
    return adapted


def evaluate(
    model: Network | str | Path,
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

    `part` is train, validation, test or all. `seed` is that of random masks, by default as in training.
    """
    if part not in (*PARTS, "all"):
        raise InputError(f"the part is one of {', '.join(PARTS)} or all, not {part!r}")
    seed = argument("seed", seed)
    from loa_tf.network.storage import as_network

    model = as_network(model)
    settings = scoring_settings(model, data, contrast, config, raw=True)
    cohort, parts = _cohort(data, settings, split), PARTS if part == "all" else (part,)
    trained = model.card.get("patients", {})
    seen = {name for each in parts for name in cohort.split[each]} & {
        *trained.get("train", ()),
        *trained.get("validation", ()),
    }
    if seen and part in ("test", "all"):
        warnings.warn(
            f"the model was trained on {len(seen)} of these patients, such as {min(seen)}", stacklevel=2
        )
    masks = [masks] if isinstance(masks, str | Path) else masks or settings.masks
    seed = settings.data.seed if seed is None else seed
    if isinstance(cohort, RawCohort):
        settings = from_dict({"masks": list(map(str, masks)), "data": {"seed": seed}}, settings)
        most = settings.raw.scored_slices if "scored_slices" in stated(config).get("raw", {}) else None
        raw = [one for each in parts for one in cohort.load(each, most)]
        return _raw_report({"model": model.snapshot()}, settings, cohort, raw, part, most, progress)
    return _report(
        model, masks, cohort, cohort.everyone if part == "all" else getattr(cohort, part), seed, part
    )


def _cohort(data: str | Path | None, settings: Config, split: str | Path | None) -> Cohort | RawCohort:
    if settings.raw.use and data is not None:
        return load_raw_cohort(data, settings, split)
    return load_cohort(data, settings.data, split)


def _check(cohort: Cohort | RawCohort, settings: Config, has_start: bool) -> None:
    """Read every scan and mask, so that a bad one stops the run before it starts."""
    if isinstance(cohort, RawCohort):
        if not (cohort.split["train"] and cohort.split["validation"]):
            raise InputError(
                "training needs scans of at least two patients, one to learn from and one to validate on, "
                f"in {cohort.description}; `loa-tf adapt --kspace` fits a model to one scan"
            )
    else:
        for mask in settings.masks:
            load_mask(mask, settings.data.crop, settings.data.seed)
    cohort.fingerprint  # noqa: B018
    if not (has_start or cohort.is_demo):
        _warn_of_a_small_split(cohort, settings)


def _warn_of_a_small_split(cohort: Cohort | RawCohort, settings: Config) -> None:
    """Algorithm 2 takes its loss on the validation patients alone; the others enter only its penalty."""
    train, validation, method = len(cohort.split["train"]), len(cohort.split["validation"]), settings.method
    seen = validation if method == "meta" else train + validation
    if settings.raw.use or not regime(settings).has_tasks:
        seen = train
    if seen >= FEW_PATIENTS:
        return
    advice = f"add scans, or start from a shipped model with {option('start')}"
    if method == "meta":
        advice = (
            f"it uses the validation part alone, where {option('method', 'multitask')} would use "
            f"{train + validation}"
        )
    warnings.warn(
        f"with this split, the method {method} learns from only {seen} patient{'s' * (seen > 1)}, "
        f"which is too few for a model that suits others; {advice}",
        stacklevel=4,
    )


def _folder(data: str | Path | None, settings: Config, start: Network | str | Path | None) -> Path:
    origin = f"from-{_short_name(start)}" if isinstance(start, str | Path) else "fine-tuned"
    contrasts = [word for word in settings.data.contrast.split(",") if word != ANY]
    method = ["self-supervised"] if settings.raw.self_supervised else [settings.method]
    if start is not None or not regime(settings).has_tasks:  # there, multitask goes without saying
        method = [word for word in method if word != "multitask"]
    return default_folder(data, settings.profile if start is None else origin, *contrasts, *method)


def _closing(
    model: Network,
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
        models = ({} if start is None else {"start": start.snapshot()}) | {"model": model.snapshot()}
        part = "test" if cohort.test else "validation"
        report = _raw_report(
            models, settings, cohort, getattr(cohort, part), part, settings.raw.scored_slices
        )
        draw = partial(draw_raw_comparison, report, models)
    else:
        slices = cohort.test.spread(regime(settings).test_slices)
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


def _heading(cohort: Cohort | RawCohort, slices: int, part: str) -> str:
    whose = "all" if part == "all" else f"the {part}"
    return (
        f"{cohort.description}\nMean ± deviation over {slices} slice{'s' * (slices > 1)} of {whose} patients"
    )


def _report(
    model: Network, masks: Sequence[str], cohort: Cohort, slices: SliceSet, seed: int, part: str = "test"
) -> Report:
    from loa_tf.recon import evaluation

    scored = tuple(evaluation.evaluate(model, mask, slices, seed=seed) for mask in masks)
    return evaluation.Report(_heading(cohort, len(slices), part), cohort.is_demo, scored)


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
    heading = _heading(cohort, len(slices), part)
    heading += ": every slice that is not empty" if most is None else f": a sample of at most {most} a part"
    # Training draws a mask anew for each slice. Here the seed gives the one mask that `reconstruct` draws.
    seed, cases = settings.data.seed, masked_slices(slices, settings)
    cases = [case if case.mask is None else replace(case, seed=seed) for case in cases]
    return RawReport.of(heading, models, cases, settings.raw.held_out, progress)


def _short_name(model: str | Path) -> str:
    """A shipped model's name may have a dot, and no extension."""
    return str(model) if model in shipped_models() else Path(model).resolve().stem
