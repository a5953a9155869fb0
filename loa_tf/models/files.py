"""Reading a `.keras` file without Keras. It is a zip of `config.json` and of the weights in HDF5."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.models.adaptable import ADAPTABLE
from loa_tf.models.base import Family, Layout, Model
from loa_tf.models.general import GENERAL
from loa_tf.models.paper import PAPER
from loa_tf.models.tasks import Task
from loa_tf.priors.backend import choose_backend
from loa_tf.priors.ridges.arrays import lone_groups
from loa_tf.settings.checking import checked
from loa_tf.settings.config import Architecture
from loa_tf.settings.recipe import Recipe
from loa_tf.settings.stored import predates_experts, upgraded_network

FAMILIES = {family.network: family for family in (PAPER, GENERAL, ADAPTABLE)}
FORMAT_VERSION = 4  # `settings/stored.py` brings older files up to date
SHIPPED = Path(__file__).parent
LARGEST_LOG = 80
MAX_BYTES = 2**28  # unpacked; the paper's model takes some kilobytes


@dataclass(frozen=True)
class ModelFile:
    """A model's file, whose settings and weights have been checked."""

    path: Path
    family: Family
    config: Architecture
    recipe: Recipe
    tasks: tuple[Task, ...]
    card: dict[str, Any]
    dtype: str
    weights: dict[str, np.ndarray]  # without those of a regulariser of the user's
    saved: dict[str, Any] = field(default_factory=dict)  # the Keras model's config
    is_in_trainer: bool = False

    @property
    def needs_keras(self) -> bool:
        """Whether its regulariser is a layer of the user's."""
        return bool(self.saved.get("regulariser"))

    @property
    def name(self) -> str:
        """That of the file, or of its run folder."""
        return self.path.resolve().parent.name if self.path.name == "model.keras" else self.path.stem

    def model(self, backend: str = "auto") -> Model:
        """Ready to run without TensorFlow: by the C kernel, or else by NumPy."""
        if self.needs_keras:
            raise InputError(f"{self.path} has a regulariser of your own; open it with `loa_tf.load_model`")
        is_fused = choose_backend(backend, self.config, self.dtype)[0] == "fused"
        model = self.family.build(self.config, self.weights, is_fused)
        omega = self.weights["omega"].reshape(len(self.tasks), -1)[:, 0]
        weights = replace(model.weights, tasks=self.tasks, values=1 / (1 + np.exp(-omega)))
        model = replace(model, weights=weights, card=self.card, dtype=np.result_type(self.dtype, "c8"))
        return replace(model, recipe=self.recipe, label=label(self.name, self.weights.values()))


def family_of(settings: Architecture) -> Family:
    """That of a network with these settings."""
    return next(family for family in FAMILIES.values() if family.has(settings))


def label(name: str, weights: Iterable[np.ndarray]) -> str:
    """What a result says of its model. A name may pass to other weights, so it comes with their checksum."""
    checksum = zlib.crc32(b"".join(sorted(each.tobytes() for each in weights)))
    return f"model {re.sub(r'[^A-Za-z0-9.+-]', '_', name)[:30]} ({checksum:08x})"


def shipped_models() -> tuple[str, ...]:
    """The names of the models inside the package."""
    return tuple(sorted(path.stem for path in SHIPPED.glob("*.keras")))


def open_model(model: str | Path, backend: str = "auto") -> Model:
    """A saved or shipped model, ready to run on NumPy arrays."""
    return read_model(model).model(backend)


def read_model(model: str | Path) -> ModelFile:
    """Read a `.keras` file, a run folder's model, or a shipped model by its name."""
    path = _locate(model)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
            whole = json.loads(archive.read("config.json"))
        is_in_trainer = dict(whole).get("class_name") == "BilevelTrainer"
        whole = whole["config"]["network"] if is_in_trainer else whole
        saved = whole["config"]
        version = int(saved["format_version"])
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a loa-tf model, or is truncated ({error})") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has model format {version}, but this loa-tf reads up to {FORMAT_VERSION}; upgrade it"
        )
    try:
        family = FAMILIES.get(whole.get("class_name"), PAPER)
        config = checked(family.config, upgraded_network(saved["network"]), "network")
        if family_of(config) is not family:
            raise ValueError(f"its settings are not those of a {family.network}")
        tasks = tuple(_task(**task) for task in saved["tasks"])
        if not tasks or saved["dtype"] not in ("float32", "float64"):
            raise ValueError("it has no tasks, or its weights are neither float32 nor float64")
        layout = family.layout(config, tasks)
        layout = {"": layout[""]} if saved.get("regulariser") else layout
        absent = lone_groups(saved["network"]["groups"]) if predates_experts(saved["network"]) else {}
        weights = _read_weights(path, layout, saved["dtype"], absent, is_in_trainer)
        if not 1 <= weights["stair"] <= (len(weights["log_alpha"]) if "log_alpha" in weights else np.inf):
            raise ValueError(f"it claims {weights['stair']:g} trained phases")
        recipe, card = family.recipe_of(saved), dict(saved["card"])
        return ModelFile(
            path, family, config, recipe, tasks, card, saved["dtype"], weights, saved, is_in_trainer
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # h5py and zipfile each have their own
        raise InputError(f"{path} is damaged: {error}") from error


def _locate(model: str | Path) -> Path:
    if not isinstance(model, str | Path):
        raise InputError(f"a model is a name, a path or a loaded model, not a {type(model).__name__}")
    path = Path(model)
    if (path / "model.keras").is_file():
        return path / "model.keras"
    if path.is_file():
        return path
    if str(model).lower() in shipped_models():
        return SHIPPED / f"{str(model).lower()}.keras"
    if path.is_dir():
        raise InputError(
            f"{path} has no model.keras; if its training was interrupted, run the same command again"
        )
    raise InputError(
        f"{model} is not a file, a run folder or a shipped model ({', '.join(shipped_models())})"
    )


def _task(**saved: Any) -> Task:
    task = Task(**saved)
    if not (0 <= task.ratio <= 1 and 0 <= task.noise < np.inf and task.coils >= 1):
        raise ValueError(
            f"its task {task.name} has a ratio of {task.ratio}, noise of {task.noise} and {task.coils} coils"
        )
    return replace(task, name=str(task.name), family=str(task.family), own_kernels=bool(task.own_kernels))


def _read_weights(
    path: Path, layout: Layout, dtype: str, absent: dict[str, np.ndarray], is_in_trainer: bool
) -> dict[str, np.ndarray]:
    import h5py

    weights, stored = {}, 0
    with zipfile.ZipFile(path) as archive:
        content = archive.read("model.weights.h5")
    with h5py.File(io.BytesIO(content)) as file:
        # Keras names a layer by its attribute or by its class, whichever it meets first.
        root = file.get("network") or file["layers/loa_net"] if is_in_trainer else file
        for layer, shapes in layout.items():
            group = (
                root.get(f"{layer}/vars".lstrip("/"))
                or root["/".join(["regulariser", *layer.split("/")[2:], "vars"])]
            )
            for index, (name, shape) in enumerate(shapes.items()):
                entry = absent[name] if name in absent else group[str(index)]
                stored += 0 if name in absent else entry.nbytes
                if entry.shape != shape or entry.dtype.kind != "f" or stored > len(content):
                    raise ValueError(f"its weights {name} do not fit its settings")
                weights[name] = np.asarray(entry[()], dtype)
                if not np.isfinite(weights[name]).all():
                    raise ValueError(f"its weights {name} are not finite")
                if name.startswith("log_") and np.abs(weights[name]).max() > LARGEST_LOG:
                    raise ValueError(f"its weights {name} are beyond float32's range")
    return weights
