"""Checkpoints: plain `.npz` files, whose zip container holds a CRC-32 of every array."""

import io
import json
import warnings
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from loa_tf._support.files import atomic_path
from loa_tf.priors.ridges.arrays import lone_groups

KEPT = 2


@dataclass
class Record:
    """What a run has done so far."""

    rounds: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    first_order_gradients: int = 0  # in slices, as is the next
    penalty_gradients: int = 0
    stairs: list[dict[str, float]] = field(default_factory=list)  # phases, rounds and validation PSNR of each
    finished: bool = False
    start_psnr: float | None = None  # the validation PSNR of the model that the run started from

    @property
    def best_psnr(self) -> float:
        """The highest validation PSNR so far, the start's included."""
        first = -np.inf if self.start_psnr is None else self.start_psnr
        return max([first, *(stair["psnr"] for stair in self.stairs)])


@dataclass
class Checkpoint:
    """All that a run needs to go on. Batches are a function of the round, so there is no random state."""

    variables: dict[str, np.ndarray]
    kept: dict[str, np.ndarray]  # the network at the end of the last stair that was kept
    record: Record

    def to_bytes(self) -> bytes:
        arrays = self.variables | {f"kept.{name}": value for name, value in self.kept.items()}
        file = io.BytesIO()
        np.savez(file, allow_pickle=False, record=np.bytes_(json.dumps(asdict(self.record))), **arrays)
        return file.getvalue()

    def parse(self, content: bytes) -> "Checkpoint":
        """Read a checkpoint that has the same arrays as this one."""
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if name := archive.testzip():
                raise ValueError(f"the checksum of {name} is wrong")
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            arrays = dict(stored)
            if "theta.4" in self.kept and "theta.4" not in arrays:  # a general model that predates experts
                lone = dict(
                    zip(("theta.4", "theta.5"), lone_groups(len(arrays["theta.3"])).values(), strict=True)
                )
                arrays = (
                    self.variables | lone | {f"kept.{name}": value for name, value in lone.items()} | arrays
                )

            def group(prefix: str, like: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
                return {name: arrays[prefix + name].reshape(value.shape) for name, value in like.items()}

            record = Record(**json.loads(arrays["record"].item()))
            return Checkpoint(group("", self.variables), group("kept.", self.kept), record)


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    """Write a checkpoint, and only then remove the older ones."""
    with atomic_path(folder / f"round-{checkpoint.record.rounds:012d}.npz", overwrite=True) as scratch:
        scratch.write_bytes(checkpoint.to_bytes())
    for path in _newest_first(folder)[KEPT:]:
        path.unlink()


def load_checkpoint(folder: Path, start: Checkpoint) -> Checkpoint:
    """The newest whole checkpoint, or else `start`. A damaged one is reported and set aside."""
    paths = _newest_first(folder)
    for path in paths:
        content = path.read_bytes()
        try:
            return start.parse(content)
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            fallback = "the start" if path == paths[-1] else "the checkpoint before it"
            warnings.warn(f"{path} is damaged ({error}); going on from {fallback}", stacklevel=2)
            path.replace(path.with_suffix(".damaged"))
    return start


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("round-*.npz"), reverse=True)
