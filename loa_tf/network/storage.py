"""Models on disk: `.keras` files, which hold only JSON and weights."""

import json
import zipfile
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf._support.files import atomic_path
from loa_tf.network.model import FORMAT_VERSION, LOANet

SHIPPED = Path(__file__).parents[1] / "models"
MAX_BYTES = 2**28  # unpacked; the paper's model takes some kilobytes


def shipped_models() -> tuple[str, ...]:
    """The names of the models inside the package."""
    return tuple(sorted(path.stem for path in SHIPPED.glob("*.keras")))


def load_model(model: str | Path, backend: str = "auto") -> LOANet:
    """Open a `.keras` file, a run folder's model, or a shipped model by its name."""
    path = _locate(model)
    config = _read_config(path)
    try:
        network = LOANet.from_config(config, backend)
        network.load_weights(path)
    except InputError:
        raise
    except Exception as error:  # h5py, zipfile and Keras each have their own
        raise InputError(f"{path} is damaged: {error}") from error
    return network


def save_model(model: LOANet, path: str | Path, overwrite: bool = False) -> None:
    """Write a `.keras` file atomically."""
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")
    with atomic_path(path, overwrite) as scratch:
        model.save(scratch)


def _locate(model: str | Path) -> Path:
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


def _read_config(path: Path) -> dict:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
            config = json.loads(archive.read("config.json"))["config"]
        version = int(config["format_version"])
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a loa-tf model, or is truncated ({error})") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has model format {version}, but this loa-tf reads up to {FORMAT_VERSION}; upgrade it"
        )
    return config
