"""What a study is asked to do, checked and named before any work starts."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from loa_tf._support.errors import InputError
from loa_tf.datasets.subjects import find_scans, short_names
from loa_tf.files.opening import blaming, open_file
from loa_tf.files.records import Request
from loa_tf.models.files import read_model
from loa_tf.priors.backend import requested
from loa_tf.recon.methods import DEFAULT_MODEL, METHODS, runnable
from loa_tf.reporting.study.folder import FIGURES, RECORD
from loa_tf.reporting.study.results import GRAPPA
from loa_tf.settings.masks import is_mask_file, parse_mask

LEARNED = "learned"
USUAL_METHODS = ("zero-filled", GRAPPA, "tv", LEARNED)


class Settings(NamedTuple):
    """What all rows of a study share, by the names of the command's flags."""

    seed: int
    object: bool
    slices: int | None
    vary_masks: bool
    separately: bool
    axes: str | None
    variable: str | None
    volume: int | None


class Method(NamedTuple):
    options: dict[str, Any]  # of `reconstruct`
    identity: str  # the method's name, or a hash of the model's file with the backend
    patients: frozenset[str] = frozenset()  # those that the model was trained or validated on


@dataclass(frozen=True)
class Plan:
    """Each scan, mask and method, by the name that it has in the tables."""

    scans: dict[str, Path]
    masks: dict[str, str]
    methods: dict[str, Method]
    settings: Settings

    @classmethod
    def of(
        cls,
        scans: list[str],
        masks: list[str],
        methods: list[str],
        models: list[str],
        settings: Settings,
    ) -> "Plan":
        if not (scans and masks):
            raise InputError("a study needs at least one scan and one mask")
        named = _masks(masks)
        figures = [record.with_name(FIGURES) for scan in scans for record in Path(scan).rglob(RECORD)]
        found = find_scans(scans, [*figures, *(Path(mask) for mask in masks if is_mask_file(mask))])
        return cls(found, named, _methods(methods, models), settings)

    @property
    def lead(self) -> str:
        """The method by which slices are ranked: the last model, or else the last that always applies."""
        models = [name for name, method in self.methods.items() if "model" in method.options]
        return (models or [name for name in self.methods if name != GRAPPA] or [GRAPPA])[-1]


def _masks(masks: list[str]) -> dict[str, str]:
    files = {Path(mask).resolve(): mask for mask in masks if is_mask_file(mask)}
    for file in files.values():
        with blaming(file):
            open_file(file, Request("mask"))
    names = dict(zip(files, short_names(list(files.values())), strict=True))
    return {
        names[Path(mask).resolve()] if is_mask_file(mask) else str(parse_mask(mask)): mask for mask in masks
    }


def _methods(methods: list[str], models: list[str]) -> dict[str, Method]:
    chosen: dict[str, Method] = {}
    for name in [*(map(str.lower, methods) if methods else USUAL_METHODS), *[LEARNED] * bool(models)]:
        if name not in METHODS:
            raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
        if name != LEARNED:
            chosen[name] = Method({"method": name}, name)
        elif not models:
            chosen[name] = _model(DEFAULT_MODEL)
        else:
            different = list({Path(model).resolve(): model for model in models}.values())
            for label, model in zip(short_names(different), different, strict=True):
                label = f"{label} (model)" if label in METHODS else label
                chosen[label] = chosen.get(label) or _model(model)
    return chosen


def _model(model: str) -> Method:
    file = read_model(model)
    seen = frozenset(
        name for part in ("train", "validation") for name in file.card.get("patients", {}).get(part, ())
    )
    identity = f"{hashlib.sha256(file.path.read_bytes()).hexdigest()} {requested('auto')}"
    return Method({"model": runnable(model)}, identity, seen)
