"""What a .seq file says of each of its readouts, worked out with the optional library pypulseq."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.remarks import held_back
from loa_tf.files.limits import check_size
from loa_tf.files.raw.readouts import BANDS
from loa_tf.files.vendors.pulseq.text import Extension, split_extensions

WIDEST_EXCITATION = 95  # degrees: in a file that does not state a pulse's use, a wider one refocuses
NARROWEST_INVERSION = 150
HALF = 0.9  # of a pulse's duration: a half pulse has its centre later


@dataclass(frozen=True)
class Shot:
    """One excitation. Times are in milliseconds from the start."""

    time: float
    flip_angle: float
    position: float  # of its slice in millimetres, or its frequency if it has no gradient
    inverted: float | None  # the time of the last inversion before it
    half: int = 0  # of a half pulse: 1 if its slice gradient is positive, and 2 if negative


@dataclass(frozen=True, eq=False)
class Window:
    """One stretch of sampling."""

    points: np.ndarray  # (samples, 3), in 1/m
    times: np.ndarray  # (samples,), in milliseconds since the excitation
    shot: Shot | None  # None before the first excitation
    labels: dict[str, int]
    is_timed: bool = True  # no delay that the scanner's operator sets lies between it and its excitation
    refocused: float = 0  # when its spin echo comes, on the clock of `times`


@dataclass(frozen=True, eq=False)
class Played:
    """A sequence's windows, in the order of time."""

    windows: list[Window]
    field: np.ndarray | None  # along the three gradients, in millimetres
    bands: int
    has_soft_delays: bool


def read_sequence(path: Path) -> Played:
    """Read a Pulseq file of version 1.2 or later."""
    if not path.is_file():
        raise InputError("there is no such file")
    if find_spec("pypulseq") is None:
        raise InputError("reading it needs one more library: pip install pypulseq")
    try:
        with held_back():  # of old versions, and of the scanner's limits
            return _played(path)
    except InputError:
        raise
    except Exception as error:  # pypulseq has no errors of its own
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"it cannot be read as a Pulseq file ({cause:.200})") from error


def _played(path: Path) -> Played:
    import pypulseq

    sequence, (text, extensions) = pypulseq.Sequence(), split_extensions(path)
    with TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.seq")).write_text(text, encoding="ascii", errors="replace")
        sequence.read(str(plain), detect_rf_use=False, remove_duplicates=False)
    windows, stated = list(_windows(sequence, extensions)), sequence.definitions
    is_soft = any(event.name == "DELAYS" for events in extensions.values() for event in events)
    bands = [v for name, v in stated.items() if re.search(BANDS, name.lower()) and isinstance(v, float)]
    bands += [2 for window in windows if window.labels.get("SMS")]
    field = np.asarray(stated.get("FOV", ()), float)
    is_stated = field.shape == (3,) and (field > 0).all()
    unit = 1000 if field.max(initial=0) < 2 else 1  # early files give millimetres
    return Played(windows, field * unit if is_stated else None, int(max(bands, default=1)), is_soft)


class _Gradients:
    """A sequence's gradients, each block's turned as its extension says."""

    def __init__(self, sequence: Any, starts: np.ndarray, extensions: list[list[Extension]]) -> None:
        from scipy.spatial.transform import Rotation

        self.starts, self.waves = starts, sequence.get_gradients()
        self.integrals = [wave and wave.antiderivative() for wave in self.waves]
        stated = [next((e.words for e in own if e.name == "ROTATIONS"), [1, 0, 0, 0]) for own in extensions]
        self.turns = Rotation.from_quat(np.array(stated, float), scalar_first=True).as_matrix()
        plain = self._plain(starts)
        areas = np.matvec(self.turns, np.diff(plain, axis=0))
        self.offsets = areas.cumsum(axis=0) - np.matvec(self.turns, plain[1:])

    def moments(self, times: np.ndarray | float) -> np.ndarray:
        """Their integrals (..., 3) from the start, in 1/m."""
        block = (np.searchsorted(self.starts, times, "right") - 1).clip(0, len(self.turns) - 1)
        return self.offsets[block] + np.matvec(self.turns[block], self._plain(np.asarray(times)))

    def strongest(self, time: float) -> float:
        """The value of the strongest one, in Hz/m."""
        return max((float(w(time)) for w in self.waves if w and w.x[0] < time < w.x[-1]), key=abs, default=0)

    def _plain(self, times: np.ndarray) -> np.ndarray:
        return np.stack([f(times.clip(f.x[0], f.x[-1])) if f else 0 * times for f in self.integrals], axis=-1)


def _windows(sequence: Any, extensions: dict[int, list[Extension]]) -> Iterator[Window]:
    """Follow k-space block by block. `calculate_kspace` takes every pulse of an old file for an excitation.

    A saturation or an inversion may pass for either kind of pulse, since the excitation after it starts anew.
    """
    from pypulseq import calc_rf_center

    blocks = [sequence.get_block(number) for number in sequence.block_events]
    events = [extensions.get(number, []) for number in sequence.block_events]
    starts = np.cumsum([0, *map(sequence.block_durations.get, sequence.block_events)])
    gradients = _Gradients(sequence, starts, events)
    pulses = [n for n, block in enumerate(blocks) if block.rf is not None]
    following = dict(zip(pulses, [*pulses[1:], len(blocks)], strict=False))
    has_narrow = any(_flip_angle(blocks[n].rf) <= WIDEST_EXCITATION for n in pulses)

    def samples(n: int) -> np.ndarray:
        check_size([(adc := blocks[n].adc).num_samples], sides=False)
        return starts[n] + adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)

    def makes_echo(n: int, time: float) -> bool:
        """Whether this pulse's spin echo comes while its signal is sampled, and the gradients let it form."""
        sampled = [samples(m) for m in range(n, following[n]) if blocks[m].adc is not None]
        first, last = (
            (sampled[0][0], sampled[-1][-1]) if sampled else (time, starts[following[n]] - (time - echo) / 4)
        )
        if shot is None or not first <= 2 * time - echo <= last:
            return False
        before, after = np.diff([origin, gradients.moments(time), gradients.moments(2 * time - echo)], axis=0)
        return before @ before > 1 and abs((after - before) @ before) < before @ before / 2

    labels: dict[str, int] = {}
    origin, echo, shot, is_excited, is_timed = np.zeros(3), 0.0, None, False, True
    inverted = pending = None  # a wide pulse is an inversion if an excitation comes before any window
    for n, block in enumerate(blocks):
        for name, words in sorted(events[n], key=lambda event: event.name == "LABELINC"):  # set, then add
            if name.startswith("LABEL"):
                labels = labels | {words[1]: int(words[0]) + labels.get(words[1], 0) * (name == "LABELINC")}
            is_timed &= name != "DELAYS"
        if (rf := block.rf) is not None:
            centre, angle, use = calc_rf_center(rf)[0], _flip_angle(rf), rf.use
            time = starts[n] + rf.delay + centre
            if use == "undefined":
                is_wide = angle > WIDEST_EXCITATION and has_narrow
                use = "refocusing" if is_wide or makes_echo(n, time) else "excitation"
            if use == "excitation":
                slope = gradients.strongest(starts[n] + rf.delay + rf.shape_dur / 2)
                position = rf.freq_offset * (1000 / slope if abs(slope) > 1 else 1)
                half = int(np.sign(slope)) % 3 if centre > HALF * rf.shape_dur else 0
                inverted, pending, is_excited, is_timed = pending or inverted, None, True, True
                shot = Shot(1000 * time, round(angle, 1), round(position, 2), inverted, half)
                origin, echo = gradients.moments(time), time
            elif use == "inversion" or (not is_excited and angle >= NARROWEST_INVERSION):
                pending = 1000 * time
            if use == "refocusing":
                origin, echo = 2 * gradients.moments(time) - origin, 2 * time - echo
        if block.adc is not None:
            points, since = (
                gradients.moments(samples(n)) - origin,
                1000 * samples(n) - (shot.time if shot else 0),
            )
            refocused = 1000 * echo - (shot.time if shot else 0)
            yield Window(
                points.astype(np.float32), since.astype(np.float32), shot, labels, is_timed, refocused
            )
            is_excited, pending = False, None


def _flip_angle(rf: Any) -> float:
    return float(360 * abs(np.trapezoid(rf.signal, rf.t)))
