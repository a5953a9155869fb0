"""From what was asked of `train`, `adapt` or `evaluate` to every setting of the run."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from loa_tf._support.errors import InputError, option
from loa_tf.datasets.folders import ANY, contrast_names, find_patients
from loa_tf.datasets.raw_cohort import contents
from loa_tf.settings import profiles
from loa_tf.settings.config import Config, DataConfig, RawConfig
from loa_tf.settings.config_file import from_dict, read_config, read_settings
from loa_tf.settings.fine_tuning import for_fine_tuning, for_raw_scans
from loa_tf.settings.regimes import regime, regime_of

Settings = str | Path | Mapping[str, Any]  # a JSON or TOML file, or what it would hold
Folder = str | Path | None


class Described(Protocol):
    """A model, or its file."""

    @property
    def config(self) -> Any: ...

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
    output: Folder,
) -> Config:
    """The profile's settings or the start's, suited to the data, changed by `config` and by the arguments."""
    named = stated(config)
    raw = from_dict({"raw": named.get("raw", {})}).raw
    self_supervised |= raw.self_supervised
    is_raw = self_supervised or raw.use
    may_be_raw = data is not None and "use" not in named.get("raw", {})
    profile = profile or (str(named["profile"]) if "profile" in named else None)
    method = method or (from_dict({"method": named["method"]}).method if "method" in named else None)

    if is_raw:
        _check_raw(data, option("self_supervised") if self_supervised else "the setting raw.use")
    elif may_be_raw and (start or (profile in profiles.OF_RIDGES)):
        is_raw = holds_raw_scans(data)
    elif may_be_raw and not profile and method in (None, "multitask") and "network" not in named:
        is_raw = not _has_run_on_images(data, output, contrast, method) and _holds_only_raw_scans(data)

    if start:
        base = for_fine_tuning(_like(start, data, profile))
        base = replace(base, method=method or base.method)  # type: ignore[arg-type]
    else:
        base = profiles.profile(
            profile or ("general" if is_raw else "demo" if data is None else "cpu"), method
        )
    if is_raw:
        base = for_raw_scans(base, self_supervised)
    elif data is None and not regime(base).has_tasks:
        base = replace(base, data=profiles.profile("demo").data)

    settings = changed(base, config)
    given: dict[str, Any] = {"profile": base.profile, "method": method, "masks": masks or None, "seed": seed}
    given["data"] = {"contrast": ",".join(contrast_names(contrast or settings.data.contrast))}
    if self_supervised:
        given |= {"raw": {"use": True, "self_supervised": True}, "training": {"magnitude": False}}
    return from_dict({key: value for key, value in given.items() if value is not None}, settings)


def scoring_settings(
    model: Described, data: Folder, contrast: str | None, config: Settings | None, raw: bool
) -> Config:
    """The settings that a model was trained with, so that its own folder is cut and split the same way.

    A model of several contrasts meets its first. With `raw`, a folder of raw scans is read as such.
    """
    base = _trained(model)
    is_own = _is_own(model, data)
    if raw and data is not None and _takes_any_scan(base) and _holds_only_raw_scans(data):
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


def former_profile(folder: Path, settings: Config) -> str | None:
    """The profile that these settings' name stood for when the folder's run began, if that was another."""
    return profiles.FORMER.get(settings.profile) if _run_format(folder) == 2 else None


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


def _has_run_on_images(data: Folder, output: Folder, contrast: str | None, method: str | None) -> bool:
    """0.1.0 made images of raw scans, and a run that it began goes on that way."""
    folder = output or default_folder(data, "cpu", *contrast_names(contrast or "t1"), method or "meta")
    return _run_format(folder) == 1


def _run_format(folder: str | Path) -> int | None:
    try:
        return json.loads(Path(folder, "run.json").read_bytes())["format_version"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _trained(model: Described) -> Config:
    """The settings on a model's card, with its own architecture."""
    own = regime_of(model.config)
    base = from_dict(
        model.card.get("config", {}), Config() if own.has_tasks else profiles.usual_profile(model.config)
    )
    return replace(base, **{own.section: model.config})


def _takes_any_scan(config: Config) -> bool:
    """Otherwise it was trained on slices of one size, under its own masks."""
    return config.raw.use or not regime(config).has_tasks


def _like(start: Described, data: Folder, profile: str | None) -> Config:
    """The start's architecture, with the data and the tasks of the profile, or else its own."""
    own = regime_of(start.config)
    if profile:
        base = profiles.profile(profile)
    else:
        base = _trained(start) if own.has_tasks else profiles.usual_profile(start.config)
    if regime(base) != own:
        raise InputError(
            f"the profile {profile} trains another prior than the model to start from has; leave it out"
        )
    if own.has_tasks:
        cutting = base.data if profile else _cutting(start, data)
        base = replace(base, data=replace(cutting, contrast=cutting.contrast.split(",")[0]), raw=RawConfig())
    return replace(base, **{own.section: start.config})


def _cutting(model: Described, data: Folder) -> DataConfig:
    """How to cut images that a model has not seen. Its own way suits them if it is the paper's network."""
    trained = _trained(model)
    if _takes_any_scan(trained):
        return profiles.profile("demo").data if data is None else DataConfig()
    return (
        DataConfig(contrast=trained.data.contrast)
        if model.card.get("demo") and data is not None
        else trained.data
    )


def _is_own(model: Described, data: Folder) -> bool:
    """Whether these are the scans that the model was trained on."""
    if data is None or model.card.get("demo"):
        return data is None and bool(model.card.get("demo"))
    trained = set(model.card.get("patients", {}).get("train", ()))
    return bool(trained) and trained <= set(find_patients(Path(data), [ANY]))
