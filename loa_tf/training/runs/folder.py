"""The run folder: its files, its lock, and the check that it holds this run and no other."""

from __future__ import annotations

import errno
import hashlib
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import read_text, write_text
from loa_tf.settings.config import Config
from loa_tf.settings.config_file import to_dict
from loa_tf.settings.regimes import REGIMES
from loa_tf.settings.stored import upgraded

if TYPE_CHECKING:
    from loa_tf.network.base import Network
    from loa_tf.training.plan import Plan

FORMAT_VERSION = 4  # `settings/stored.py` brings older runs up to date
# Masks are compared point by point; the rest trains nothing.
NOT_COMPARED = ("profile", "masks", "adaptation.")

Identity = dict[str, Any]


def identity(plan: Plan, fingerprint: str) -> Identity:
    """All that fixes a run's result."""
    masks = zip(plan.tasks, plan.masks, strict=True)
    return {
        "format_version": FORMAT_VERSION,
        "config": to_dict(plan.config),
        "data": fingerprint,
        "tasks": [[task.name, hashlib.sha256(mask.tobytes()).hexdigest()] for task, mask in masks],
        "start": None if plan.start is None else digest(plan.start),
    }


def digest(network: Network) -> str:
    """A hash of a model's weights."""
    return hashlib.sha256(b"".join(variable.numpy().tobytes() for variable in network.weights)).hexdigest()


def differences(old: Identity, new: Identity) -> list[str]:
    """How two runs differ, in words. A setting that `old` predates counts as its default."""
    before, now = _leaves(to_dict(Config())) | _leaves(upgraded(old["config"])), _leaves(new["config"])
    unused = (f"{each.section}." for prior, each in REGIMES.items() if prior != now["prior"])
    ignored = (*NOT_COMPARED, *unused)
    found = [
        f"{key} was {json.dumps(before[key])} and is now {json.dumps(value)}"
        for key, value in now.items()
        if before[key] != value and not key.startswith(ignored)
    ]
    if old["tasks"] != new["tasks"]:
        found.append(f"its masks ({', '.join(name for name, _ in old['tasks'])}) are not these")
    if old.get("start") != new.get("start"):
        found.append("it started from another model" if old.get("start") else "it did not start from a model")
    if old["data"] != new["data"]:
        found.append("its slices or its split are not these")
    return found


class RunFolder:
    """`run.json` is written first and says which run this is. `model.keras` is written last."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.model = self.path / "model.keras"
        self.last_good = self.path / "last-good.keras"
        self.curves = self.path / "curves.png"
        self.checkpoints = self.path / "checkpoints"
        self.tensorboard = self.path / "tensorboard"
        self.log = self.path / "log.csv"
        self.config = self.path / "config.json"
        self.manifest = self.path / "run.json"

    @contextmanager
    def claim(self, run: Identity, overwrite: bool = False) -> Iterator[None]:
        """Hold the folder for this run. The system frees the lock however the process ends."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; a run needs a folder")
        if self.model.exists() and not overwrite:  # nothing will be written, so it may be read-only
            self.check(run)
            yield
            return
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock").acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"{self.path} is in use by another command; wait for it, or choose another folder with "
                f"{option('output')}"
            ) from None
        with lock:
            leftovers = [*self.path.glob(".partial-*"), *self.checkpoints.glob(".partial-*")]
            for path in leftovers + (self.contents() if overwrite else []):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            self.check(run)
            for path, content in ((self.manifest, run), (self.config, run["config"])):
                if not path.exists():
                    write_text(path, json.dumps(content, indent=2) + "\n")
            try:
                yield
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                advice = "the disk is full; make room, and the same command goes on from the last checkpoint"
                raise OSError(error.errno, advice, str(self.path)) from error

    def contents(self) -> list[Path]:
        """The run's own files, in an order of removal that leaves a sound run at every step."""
        results = (self.model, self.last_good, self.curves, self.checkpoints, self.tensorboard, self.log)
        return [path for path in (*results, self.config, self.manifest) if path.exists()]

    def stored(self) -> Identity | None:
        """The folder's run, if it has one that can be read. `check` says why it cannot."""
        try:
            run = json.loads(self.manifest.read_bytes())
            return run if run["format_version"] <= FORMAT_VERSION and run["config"].keys() else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    def check(self, run: Identity) -> None:
        """Refuse a folder that holds anything but this run."""
        if not self.manifest.exists():
            if taken := self.contents():
                raise InputError(f"{self.path} has a {taken[0].name} that belongs to no run; {_way_out()}")
            return
        text = read_text(self.manifest)
        try:
            old = json.loads(text)
            version = old["format_version"]
            found = differences(old, run) if version <= FORMAT_VERSION else []
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{self.manifest} is damaged ({error!r}); {_way_out()}") from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has run format {version}, but this loa-tf reads up to {FORMAT_VERSION}; "
                "upgrade it"
            )
        if found:
            raise InputError(f"{self.path} holds another run: {'; '.join(found)}; {_way_out()}")


def _leaves(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for name, value in settings.items():
        leaves |= _leaves(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return leaves


def _way_out() -> str:
    return (
        f"choose another folder with {option('output')}, or pass {option('overwrite', True)} to start afresh"
    )
