"""Reading a `.keras` file without Keras. It is a zip of `config.json` and of the weights in HDF5."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.models.adaptable import ADAPTABLE
from loa_tf.models.base import Family, Model
from loa_tf.models.general import GENERAL
from loa_tf.models.paper import PAPER
from loa_tf.models.tasks import Task
from loa_tf.priors.backend import choose_backend
from loa_tf.settings.checking import checked

FAMILIES = {family.network: family for family in (PAPER, GENERAL, ADAPTABLE)}
FORMAT_VERSION = 3  # 2 added `general`, and 3 its experts and `adaptable`; older files are read as they are
SHIPPED = Path(__file__).parent
LARGEST_LOG = 80
MAX_BYTES = 2**28  # unpacked; the paper's model takes some kilobytes


@dataclass(frozen=True)
class ModelFile:
    """A model's file, whose settings and weights have been checked."""

    path: Path
    family: Family
    config: Any
    tasks: tuple[Task, ...]
    card: dict[str, Any]
    dtype: str
    weights: dict[str, np.ndarray]

    @property
    def name(self) -> str:
        """That of the file, or of its run folder."""
        return self.path.resolve().parent.name if self.path.name == "model.keras" else self.path.stem

    def model(self, backend: str = "auto") -> Model:
        """Ready to run without TensorFlow: by the C kernel, or else by NumPy."""
        is_fused = choose_backend(backend, self.config, self.dtype)[0] == "fused"
        model = self.family.build(self.config, self.weights, is_fused)
        omega = self.weights["omega"].reshape(len(self.tasks), -1)[:, 0]
        weights = replace(model.weights, tasks=self.tasks, values=1 / (1 + np.exp(-omega)))
        model = replace(model, weights=weights, card=self.card, dtype=np.result_type(self.dtype, "c8"))
        return replace(model, label=label(self.name, self.weights.values()))


def family_of(settings: Any) -> Family:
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
        config = checked(family.config, saved["network"], "network")
        if family_of(config) is not family:
            raise ValueError(f"its settings are not those of a {family.network}")
        tasks = tuple(_task(**task) for task in saved["tasks"])
        if not tasks or saved["dtype"] not in ("float32", "float64"):
            raise ValueError("it has no tasks, or its weights are neither float32 nor float64")
        weights = _read_weights(path, family.layout(config, tasks), saved["dtype"])
        if not 1 <= weights["stair"] <= (len(weights["log_alpha"]) if "log_alpha" in weights else np.inf):
            raise ValueError(f"it claims {weights['stair']:g} trained phases")
        return ModelFile(path, family, config, tasks, dict(saved["card"]), saved["dtype"], weights)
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


def _task(
    name: str, family: str, ratio: float, noise: float = 0.0, coils: int = 1, own_kernels: bool = False
) -> Task:
    if not (0 <= ratio <= 1 and 0 <= noise < np.inf and coils >= 1):
        raise ValueError(f"its task {name} has a ratio of {ratio}, noise of {noise} and {coils} coils")
    return Task(str(name), str(family), ratio, noise, coils, bool(own_kernels))


def _read_weights(path: Path, layout: dict[str, dict[str, tuple]], dtype: str) -> dict[str, np.ndarray]:
    import h5py

    weights, stored = {}, 0
    with zipfile.ZipFile(path) as archive:
        content = archive.read("model.weights.h5")
    with h5py.File(io.BytesIO(content)) as file:
        for layer, shapes in layout.items():
            # Keras names a layer by its attribute or by its class, whichever it meets first.
            group = (
                file.get(f"{layer}/vars") or file["/".join(["regulariser", *layer.split("/")[2:], "vars"])]
            )
            for index, (name, shape) in enumerate(shapes.items()):
                entry = group[str(index)]
                stored += entry.nbytes
                if entry.shape != shape or entry.dtype.kind != "f" or stored > len(content):
                    raise ValueError(f"its weights {name} do not fit its settings")
                weights[name] = np.asarray(entry[()], dtype)
                if not np.isfinite(weights[name]).all():
                    raise ValueError(f"its weights {name} are not finite")
                if name.startswith("log_") and np.abs(weights[name]).max() > LARGEST_LOG:
                    raise ValueError(f"its weights {name} are beyond float32's range")
    return weights
