"""From what was asked of `train`, `adapt` or `evaluate` to every setting of the run."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from loa_tf._support.errors import InputError, option
from loa_tf.datasets.folders import ANY, contrast_names, find_patients
from loa_tf.datasets.raw_cohort import contents
from loa_tf.models.tasks import ANY_SCAN, Task
from loa_tf.settings import profiles
from loa_tf.settings.config import Architecture, Config, DataConfig, RawConfig
from loa_tf.settings.config_file import from_dict, read_config, read_settings, to_dict
from loa_tf.settings.fine_tuning import for_fine_tuning, for_raw_scans
from loa_tf.settings.regimes import regime, regime_of
from loa_tf.settings.tasks import join_task, split_task

Settings = str | Path | Mapping[str, Any]  # a JSON or TOML file, or what it would hold
Folder = str | Path | None


class Described(Protocol):
    """A model, or its file."""

    @property
    def config(self) -> Architecture: ...

    @property
    def tasks(self) -> tuple[Task, ...]: ...

    @property
    def card(self) -> dict[str, Any]: ...


def training_settings(
    data: Folder,
    start: Described | None,
    *,
    profile: str | None,
    method: str | None,
    config: Settings | None,
    contrast: str | None,
    masks: str | Sequence[str],
    seed: int | None,
    self_supervised: bool,
    begun: Mapping[str, Any] | None = None,
) -> Config:
    """The profile's settings or the start's, suited to the data, changed by `config` and by the arguments.

    The settings with which a run has `begun` take the place of the profile's.
    """
    named = stated(config)
    self_supervised |= from_dict({"raw": named.get("raw", {})}).raw.self_supervised
    profile = profile or (str(named["profile"]) if "profile" in named else None)
    method = method or (from_dict({"method": named["method"]}).method if "method" in named else None)
    if begun and profile in (None, begun["profile"]):
        base = from_dict(begun)
    elif profile not in profiles.PROFILES and named.keys() == to_dict(Config()).keys():  # it needs no profile
        base = changed(Config(), config)
    else:
        base = _usual(data, start, profile, method, named, self_supervised)

    settings = changed(base, config)
    given: dict[str, Any] = {"profile": base.profile, "method": method, "masks": masks or None, "seed": seed}
    given["data"] = {"contrast": ",".join(contrast_names(contrast or settings.data.contrast))}
    if self_supervised:
        given |= {"raw": {"use": True, "self_supervised": True}, "training": {"magnitude": False}}
    return with_contrasts(
        from_dict({key: value for key, value in given.items() if value is not None}, settings)
    )


def _usual(
    data: Folder,
    start: Described | None,
    profile: str | None,
    method: str | None,
    named: Mapping[str, Any],
    self_supervised: bool,
) -> Config:
    is_raw = self_supervised or from_dict({"raw": named.get("raw", {})}).raw.use
    may_be_raw = data is not None and "use" not in named.get("raw", {})
    if is_raw:
        _check_raw(data, option("self_supervised") if self_supervised else "the setting raw.use")
    elif may_be_raw and (start or (profile in profiles.OF_RIDGES)):
        is_raw = holds_raw_scans(data)
    elif may_be_raw and not profile and method in (None, "multitask") and "network" not in named:
        is_raw = _holds_only_raw_scans(data)

    if start:
        base = for_fine_tuning(_like(start, data, profile))
        base = replace(base, method=method or base.method)  # type: ignore[arg-type]
    else:
        profile = profile or ("general" if is_raw else "demo" if data is None else "cpu")
        base = profiles.profile(profile, method or ("multitask" if profile in profiles.FOR_USE else None))
    if is_raw:
        return for_raw_scans(base, self_supervised)
    return replace(base, data=_on_phantoms()) if data is None and base.data.contrast == ANY else base


def names_contrasts(tasks: Sequence[str]) -> bool:
    return any(split_task(task)[0] for task in tasks)


def with_contrasts(settings: Config) -> Config:
    """If some tasks name their contrast, the others take the run's, and the run reads them all."""
    if not names_contrasts(settings.masks):
        return settings
    if settings.raw.use:
        raise InputError(f"a task on raw scans is a mask alone; choose the scans with {option('contrast')}")
    pairs = [
        (contrast_names(c or settings.data.contrast), mask) for c, mask in map(split_task, settings.masks)
    ]
    tasks = [join_task(",".join(contrasts), mask) for contrasts, mask in pairs]
    everything = ",".join(dict.fromkeys(word for contrasts, _ in pairs for word in contrasts))
    return from_dict({"masks": tasks, "data": {"contrast": everything}}, settings)


def scoring_settings(
    model: Described, data: Folder, contrast: str | None, config: Settings | None, raw: bool
) -> Config:
    """The settings that a model was trained with, so that its own folder is cut and split the same way.

    A model of several contrasts meets its first. With `raw`, a folder of raw scans is read as such.
    """
    base = trained_settings(model)
    is_own = _is_own(model, data)
    if raw and data is not None and _takes_any_scan(model) and _holds_only_raw_scans(data):
        base = base if base.raw.use else for_raw_scans(base)
    else:
        base = replace(
            base, raw=RawConfig(), data=base.data if is_own and not base.raw.use else _cutting(model, data)
        )
        base = replace(base, data=replace(base.data, contrast=base.data.contrast.split(",")[0]))
    settings = changed(base, config)
    return from_dict({"data": {"contrast": contrast or settings.data.contrast}}, settings)


def stated(config: Settings | None) -> Mapping[str, Any]:
    """The settings that `config` itself names."""
    return read_settings(config) if isinstance(config, str | Path) else config or {}


def changed(base: Config, config: Settings | None) -> Config:
    return read_config(config, base) if isinstance(config, str | Path) else from_dict(config or {}, base)


def default_folder(data: Folder, *words: str) -> Path:
    """A run's folder under `runs/`."""
    source = "demo" if data is None else Path(data).resolve().name
    return Path("runs", "-".join(dict.fromkeys([source, *words])))


def holds_raw_scans(data: Folder) -> bool:
    """Whether a folder holds k-space. It must not hold images too."""
    found = {is_kspace: path for path, is_kspace in contents(str(data))}
    if len(found) > 1:
        raise InputError(
            f"{data} holds both raw k-space, such as {found[True].name}, and images, such as "
            f"{found[False].name}; a run learns from one kind, so move the other elsewhere"
        )
    return True in found


def _check_raw(data: Folder, asker: str) -> None:
    if data is None:
        raise InputError(f"{asker} needs a folder of raw scans; pass {option('data')}")
    if not holds_raw_scans(data) and any(contents(data)):
        raise InputError(f"{asker} needs raw k-space, and {data} holds only images")


def _holds_only_raw_scans(data: Folder) -> bool:
    first = None
    for path, is_kspace in contents(str(data)):
        if not is_kspace:
            if first:
                warnings.warn(
                    f"{data} holds images, such as {path.name}, so raw scans such as {first.name} count as "
                    "images too, without their coils and noise",
                    stacklevel=4,
                )
            return False
        first = first or path
    return first is not None


def trained_settings(model: Described) -> Config:
    """The settings on a model's card, or else the usual ones, with its own architecture."""
    own = regime_of(model.config)
    base = from_dict(model.card["config"]) if "config" in model.card else profiles.profile(own.profile)
    return replace(base, **{own.section: model.config})  # type: ignore[arg-type]


def _takes_any_scan(model: Described) -> bool:
    """Otherwise it was trained on slices of one size, under its own masks."""
    return ANY_SCAN in model.tasks or trained_settings(model).raw.use


def _like(start: Described, data: Folder, profile: str | None) -> Config:
    """The start's architecture, with the data and the tasks of the profile, or else its own."""
    own = regime_of(start.config)
    if profile or ANY_SCAN in start.tasks:
        base = profiles.profile(profile or own.profile)
    else:
        cutting = _cutting(start, data)
        cutting = replace(cutting, contrast=cutting.contrast.split(",")[0])
        base = replace(trained_settings(start), data=cutting, raw=RawConfig())
    if regime(base) != own:
        raise InputError(
            f"the profile {profile} trains another prior than the model to start from has; leave it out"
        )
    return replace(base, **{own.section: start.config})  # type: ignore[arg-type]


def _cutting(model: Described, data: Folder) -> DataConfig:
    """How to cut images that a model has not seen: in its own way, unless it takes any scan."""
    if _takes_any_scan(model):
        return _on_phantoms() if data is None else DataConfig()
    own = trained_settings(model).data
    return DataConfig(contrast=own.contrast) if model.card.get("demo") and data is not None else own


def _on_phantoms() -> DataConfig:
    return profiles.profile("demo").data


def _is_own(model: Described, data: Folder) -> bool:
    """Whether these are the scans that the model was trained on."""
    if data is None or model.card.get("demo"):
        return data is None and bool(model.card.get("demo"))
    trained = set(model.card.get("patients", {}).get("train", ()))
    return bool(trained) and trained <= set(find_patients(Path(data), [ANY]))
