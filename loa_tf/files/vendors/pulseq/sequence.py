"""What a .seq file says of each of its readouts, worked out with the optional library pypulseq."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.limits import check_size
from loa_tf.files.vendors.mrd.header import BANDS

WIDEST_EXCITATION = 95  # degrees: in a file that does not state a pulse's use, a wider one refocuses
NARROWEST_INVERSION = 150


@dataclass(frozen=True)
class Shot:
    """One excitation. Times are in milliseconds from the start."""

    time: float
    flip_angle: float
    position: float  # of its slice in millimetres, or its frequency if it has no gradient
    inverted: float | None  # the time of the last inversion before it


@dataclass(frozen=True, eq=False)
class Window:
    """One stretch of sampling."""

    points: np.ndarray  # (samples, 3), in 1/m
    times: np.ndarray  # (samples,), in milliseconds since the excitation
    shot: Shot | None  # None before the first excitation
    labels: dict[str, int]


@dataclass(frozen=True, eq=False)
class Played:
    """A sequence's windows, in the order of time."""

    windows: list[Window]
    field: np.ndarray | None  # along the three gradients, in millimetres
    bands: int


def read_sequence(path: Path) -> Played:
    """Read a Pulseq file of version 1.2 or later."""
    if not path.is_file():
        raise InputError("there is no such file")
    if find_spec("pypulseq") is None:
        raise InputError("reading it needs one more library: pip install pypulseq")
    try:
        with warnings.catch_warnings(action="ignore"):  # of old versions, and of the scanner's limits
            return _played(path)
    except Exception as error:  # pypulseq has no errors of its own
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"it cannot be read as a Pulseq file ({cause:.200})") from error


def _played(path: Path) -> Played:
    import pypulseq

    sequence = pypulseq.Sequence()
    sequence.read(str(path), detect_rf_use=False, remove_duplicates=False)
    windows, stated = list(_windows(sequence)), sequence.definitions
    bands = [v for name, v in stated.items() if re.search(BANDS, name.lower()) and isinstance(v, float)]
    bands += [2 for window in windows if window.labels.get("SMS")]
    field = np.asarray(stated.get("FOV", ()), float)
    is_stated = field.shape == (3,) and (field > 0).all()
    unit = 1000 if field.max(initial=0) < 2 else 1  # early files give millimetres
    return Played(windows, field * unit if is_stated else None, int(max(bands, default=1)))


def _windows(sequence: Any) -> Iterator[Window]:
    """Follow k-space block by block. `calculate_kspace` takes every pulse of an old file for an excitation.

    A saturation or an inversion may pass for either kind of pulse, since the excitation after it starts anew.
    """
    from pypulseq import calc_rf_center

    gradients = sequence.get_gradients()
    integrals = [gradient and gradient.antiderivative() for gradient in gradients]

    def moments(times: np.ndarray) -> np.ndarray:
        return np.stack([f(times.clip(f.x[0], f.x[-1])) if f else 0 * times for f in integrals], axis=-1)

    blocks = [sequence.get_block(number) for number in sequence.block_events]
    has_narrow = any(block.rf and _flip_angle(block.rf) <= WIDEST_EXCITATION for block in blocks)
    labels: dict[str, int] = {}
    start, origin, shot, is_excited = 0.0, np.zeros(3), None, False
    inverted = pending = None  # a wide pulse is an inversion if an excitation comes before any window
    for number, block in zip(sequence.block_events, blocks, strict=True):
        for label in (block.label or {}).values():
            before = labels.get(label.label, 0) if label.type == "labelinc" else 0
            labels = labels | {label.label: before + int(label.value)}
        if (rf := block.rf) is not None:
            time, angle, use = start + rf.delay + calc_rf_center(rf)[0], _flip_angle(rf), rf.use
            if use == "undefined":
                use = "excitation" if angle <= WIDEST_EXCITATION or not has_narrow else "refocusing"
            if use == "excitation":
                slope = max((float(gradient(time)) for gradient in gradients if gradient), key=abs, default=0)
                position = rf.freq_offset * (1000 / slope if abs(slope) > 1 else 1)
                inverted, pending, is_excited = pending or inverted, None, True
                shot = Shot(1000 * time, round(angle, 1), round(position, 2), inverted)
                origin = moments(np.array(time))
            elif use == "inversion" or (not is_excited and angle >= NARROWEST_INVERSION):
                pending = 1000 * time
            if use == "refocusing":
                origin = 2 * moments(np.array(time)) - origin
        if (adc := block.adc) is not None:
            check_size([adc.num_samples], sides=False)
            times = start + adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)
            since = 1000 * times - (shot.time if shot else 0)
            yield Window((moments(times) - origin).astype(np.float32), since.astype(np.float32), shot, labels)
            is_excited, pending = False, None
        start += sequence.block_durations[number]  # the block's own is wrong before version 1.4


def _flip_angle(rf: Any) -> float:
    return float(360 * abs(np.trapezoid(rf.signal, rf.t)))
