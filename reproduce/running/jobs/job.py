"""What all jobs share. A job's folder in the cache is named by a hash of all that fixes its result."""

import hashlib
import json
import platform
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import loa_tf
from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text, write_text
from reproduce.experiments.data import Data

Record = dict[str, Any]

RECORD = "result.json"
PACKAGES = ("tensorflow", "keras", "numpy", "scikit-image")
COMPUTING = ("loa_tf/**/*", "reproduce/released/*", "reproduce/running/jobs/*", "reproduce/experiments/*")
ROOT = Path(__file__).parents[3]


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
        """All that fixes the result. No path is part of it."""
        source = self.source.recipe() if self.source else None
        data = {"data": self.data.fingerprint, "seed": self.data.config.seed}
        return {"code": code_version(), **data, "source": source} | self.settings()

    def record(self) -> Record:
        try:
            return json.loads(read_text(self.folder / RECORD))
        except json.JSONDecodeError as error:
            raise InputError(f"{self.folder / RECORD} is damaged; delete it, and run again") from error

    def run(self, progress: bool = False) -> None:
        """Do the work and keep its record. The caller holds the job's lock."""
        write_text(self.folder / RECORD, json.dumps(self.work(progress) | {"environment": _environment()}))

    @property
    def model_file(self) -> Path:
        """The model that this job stands for: by default, its source's."""
        assert self.source is not None
        return self.source.model_file

    @abstractmethod
    def settings(self) -> Record:
        """This kind's part of the recipe."""

    @abstractmethod
    def work(self, progress: bool) -> Record:
        """Compute the record."""


@cache
def code_version() -> str:
    """The version, and a hash of the source that computes results: a checkout changes under one number."""
    paths = sorted(path for pattern in COMPUTING for path in ROOT.glob(pattern))
    source = b"".join(path.read_bytes() for path in paths if path.suffix in (".py", ".c", ".h"))
    return f"{loa_tf.__version__}+{hashlib.sha256(source).hexdigest()[:12]}"


def _environment() -> Record:
    versions = {name: found.version for name in PACKAGES for found in metadata.distributions(name=name)}
    system = f"{platform.system()} {platform.machine()}"
    return {"loa-tf": code_version(), "python": platform.python_version(), **versions, "system": system}
