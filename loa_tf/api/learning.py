"""`train`, `adapt` and `evaluate`, from names and paths to results. The commands are thin layers over them.

Each checks what it can before it imports TensorFlow, so that a slip is reported at once.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loa_tf._support.errors import InputError
from loa_tf.data.cohort import Cohort, load_cohort
from loa_tf.data.folders import contrast_names
from loa_tf.data.masks import load_mask, mask_name
from loa_tf.data.slices import SliceSet
from loa_tf.data.splits import PARTS
from loa_tf.reporting.tables import write_csv
from loa_tf.settings import profiles
from loa_tf.settings.config import Config, DataConfig
from loa_tf.settings.config_file import from_dict, read_config, read_settings

if TYPE_CHECKING:
    from loa_tf.network.base import Network
    from loa_tf.reporting.report import Report

Settings = str | Path | Mapping[str, Any]  # a JSON or TOML file, or what it would hold

FEW_PATIENTS = 5  # `train` warns if its loss would see fewer


@dataclass(frozen=True)
class Run:
    """A finished training run."""

    model: Network
    folder: Path
    report: Report  # on the test patients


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
) -> Run:
    """Train on a folder of scans, or on demo data, and score the model on the test patients.

    The settings are the profile's, changed by `config`, changed by the other arguments. The profile is
    `cpu` with data and `demo` without. A run that was stopped goes on where it was.
    """
    stated = read_settings(config) if isinstance(config, str | Path) else config or {}
    profile = profile or str(stated.get("profile", "demo" if data is None else "cpu"))
    method = method or from_dict({"method": stated.get("method", profiles.profile(profile).method)}).method
    settings = _changed(profiles.profile(profile, method), config)
    given: dict[str, Any] = {"profile": profile, "method": method, "masks": masks or None, "seed": seed}
    given["data"] = {"contrast": ",".join(contrast_names(contrast or settings.data.contrast))}
    settings = from_dict({key: value for key, value in given.items() if value is not None}, settings)

    cohort = load_cohort(data, settings.data, split)
    if progress:
        print(cohort.description, file=sys.stderr)
    cohort.fingerprint  # noqa: B018  (reads every scan, so that a bad one stops the run before it starts)
    _warn_of_a_small_split(cohort, settings.method)
    for mask in settings.masks:
        load_mask(mask, settings.data.crop, settings.data.seed)
    source = "demo" if data is None else Path(data).resolve().name
    words = dict.fromkeys([source, profile, *settings.data.contrast.split(","), method])
    folder = Path(output or Path("runs", "-".join(words)))

    from loa_tf.reporting.comparison import draw_comparison
    from loa_tf.training import run
    from loa_tf.training.cluster import find_strategy
    from loa_tf.training.replicas import Replicas

    strategy = find_strategy()
    model = run.train(
        settings,
        cohort,
        folder,
        backend=backend,
        progress=progress,
        tensorboard=tensorboard,
        overwrite=overwrite,
        strategy=strategy,
    )
    if progress:
        print(f"The model is saved. Scoring {len(cohort.test)} test slices under each mask.", file=sys.stderr)
    report = _report(model, settings.masks, cohort, cohort.test, settings.data.seed)
    if Replicas(strategy).is_chief:
        records = report.records()
        rows = [list(row.values()) for row in records]
        write_csv(folder / "scores.csv", [list(records[0]), *rows], overwrite=True)
        draw_comparison(report, cohort.test, folder / "comparison.png", overwrite=True)
    return Run(model, folder, report)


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
    """Return a copy of `model` with a task for `mask`, whose one weight is fitted on the validation patients.

    `seed` fixes the fit, and the mask if it is random. By default it is the one that `evaluate` uses.
    """
    from loa_tf.training import adaptation

    model = _model(model)
    settings, cohort = _setting(model, data, contrast, config, split)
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
) -> Report:
    """Score a model beside zero-filling, under `masks` or else those it was trained on.

    `part` is train, validation, test or all. `seed` is that of random masks, by default as in training.
    """
    if part not in (*PARTS, "all"):
        raise InputError(f"the part is one of {', '.join(PARTS)} or all, not {part!r}")
    model = _model(model)
    settings, cohort = _setting(model, data, contrast, config, split)
    slices = cohort.everyone if part == "all" else getattr(cohort, part)
    trained = model.card.get("patients", {})
    seen = set(slices.patients) & {*trained.get("train", ()), *trained.get("validation", ())}
    if seen and part in ("test", "all"):
        warnings.warn(
            f"the model was trained on {len(seen)} of these patients, such as {min(seen)}", stacklevel=2
        )
    masks = [masks] if isinstance(masks, str | Path) else masks or settings.masks
    return _report(model, masks, cohort, slices, settings.data.seed if seed is None else seed, part)


def _warn_of_a_small_split(cohort: Cohort, method: str) -> None:
    """Algorithm 2 takes its loss on the validation patients alone; the others enter only its penalty."""
    train, validation = len(cohort.split["train"]), len(cohort.split["validation"])
    seen = validation if method == "meta" else train + validation
    if cohort.is_demo or seen >= FEW_PATIENTS:
        return
    advice = "add scans, or adapt a shipped model in place of training one"
    if method == "meta":
        advice = f"it uses the validation part alone, where --method multitask would use {train + validation}"
    warnings.warn(
        f"with this split, the method {method} learns from only {seen} patient{'s' * (seen > 1)}, "
        f"which is too few for a model that suits others; {advice}",
        stacklevel=3,
    )


def _model(model: Network | str | Path) -> Network:
    from loa_tf.network.storage import load_model

    return load_model(model) if isinstance(model, str | Path) else model


def _changed(base: Config, config: Settings | None) -> Config:
    return read_config(config, base) if isinstance(config, str | Path) else from_dict(config or {}, base)


def _setting(
    model: Network,
    data: str | Path | None,
    contrast: str | None,
    config: Settings | None,
    split: str | Path | None,
) -> tuple[Config, Cohort]:
    """The settings that a model was trained with, and a cohort cut and split the same way.

    A model of phantoms meets real scans cut as in the paper, and one of several contrasts meets its first.
    """
    base = from_dict(model.card.get("config", {}))
    cutting = DataConfig() if model.card.get("demo") and data is not None else base.data
    settings = _changed(
        replace(base, data=replace(cutting, contrast=base.data.contrast.split(",")[0])), config
    )
    settings = from_dict({"data": {"contrast": contrast or settings.data.contrast}}, settings)
    return settings, load_cohort(data, settings.data, split)


def _report(
    model: Network, masks: Sequence[str], cohort: Cohort, slices: SliceSet, seed: int, part: str = "test"
) -> Report:
    from loa_tf.inference import evaluation

    scored = tuple(evaluation.evaluate(model, mask, slices, seed=seed) for mask in masks)
    whose = "all" if part == "all" else f"the {part}"
    heading = f"{cohort.description}\nMean ± deviation over {len(slices)} slices of {whose} patients"
    return evaluation.Report(heading, cohort.is_demo, scored)
