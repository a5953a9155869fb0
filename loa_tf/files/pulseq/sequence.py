"""What a .seq file says of each of its readouts, worked out with the optional library pypulseq."""

import re
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.mrd_header import BANDS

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
    times: np.ndarray  # (samples,)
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
    sequence.read(str(path), detect_rf_use=False)
    _name_pulses(sequence)
    points, *_, times = sequence.calculate_kspace()
    gradients = [gradient for gradient in sequence.get_gradients() if gradient is not None]
    windows: list[Window] = []
    shot = None
    labels: dict[str, int] = {}
    start, sample, is_excited = 0.0, 0, False
    inverted = pending = None  # a wide pulse is an inversion if an excitation comes before any window
    for number in sequence.block_events:
        block = sequence.get_block(number)
        for label in (block.label or {}).values():
            before = labels.get(label.label, 0) if label.type == "labelinc" else 0
            labels = labels | {label.label: before + int(label.value)}
        if (rf := block.rf) is not None:
            time, angle = start + rf.delay + pypulseq.calc_rf_center(rf)[0], _flip_angle(rf)
            if rf.use == "excitation":
                slope = max((float(gradient(time)) for gradient in gradients), key=abs, default=0)
                position = rf.freq_offset * (1000 / slope if abs(slope) > 1 else 1)
                inverted, pending = pending or inverted, None
                shot = Shot(1000 * time, round(angle, 1), round(position, 2), inverted)
                is_excited = True
            elif rf.use == "inversion" or (not is_excited and angle >= NARROWEST_INVERSION):
                pending = 1000 * time
        if block.adc is not None:
            own = slice(sample, sample := sample + int(block.adc.num_samples))
            windows.append(Window(points[:, own].T, 1000 * times[own], shot, labels))
            is_excited, pending = False, None
        start += sequence.block_durations[number]
    stated = sequence.definitions
    field = np.asarray(stated.get("FOV", ()), float)
    bands = [v for name, v in stated.items() if re.search(BANDS, name.lower()) and isinstance(v, float)]
    bands += [2 for window in windows if window.labels.get("SMS")]
    if field.shape != (3,) or not (field > 0).all():
        return Played(windows, None, int(max(bands, default=1)))
    return Played(windows, field * (1000 if field.max() < 2 else 1), int(max(bands, default=1)))


def _name_pulses(sequence: Any) -> None:
    """Files before version 1.5 do not say what a pulse is for, and the trajectory depends on it.

    A saturation or an inversion may pass for either kind, since the excitation after it starts anew.
    """
    library = sequence.rf_library
    unnamed = [key for key in library.data if library.type.get(key, "u") == "u"]
    wide = {
        key: _flip_angle(sequence.rf_from_lib_data(library.data[key])) > WIDEST_EXCITATION for key in unnamed
    }
    excites = "e" in library.type.values() or not all(wide.values())
    library.type |= {key: "r" if is_wide and excites else "e" for key, is_wide in wide.items()}
    sequence.block_cache.clear()


def _flip_angle(rf: Any) -> float:
    return float(360 * abs(np.trapezoid(rf.signal, rf.t)))
