"""Where the echo lies in a readout, when its header can be read in two ways, and echo-planar ghosts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from loa_tf.files.raw.grid import Load, centred, to_image, to_kspace
from loa_tf.files.raw.readouts import Encoding, RawScan, Readout, Role

CENTRAL = 32  # readouts about zero frequency, which are enough to find the echo
CLEAR_GAIN = 1.02  # in the agreement of neighbouring lines, without which the header stands


def settle_echoes(scan: RawScan, encoding: Encoding) -> list[str]:
    """Correct `echo` in place where the samples contradict it, alike for all volumes, and say so.

    The echo of a reversed readout is counted in the stored order by some writers, and after turning it
    round by others. And of a readout that fills the matrix, some writers count it in other units.
    """
    kinds: dict[tuple[bool, int, int], list[Readout]] = defaultdict(list)
    for readout in scan.readouts:
        if readout.role in (Role.IMAGE, Role.CALIBRATION):
            kinds[readout.is_reversed, readout.length, readout.echo].append(readout)
    forward = [readout for readout in scan.having(Role.IMAGE) if not readout.is_reversed]
    notes = []
    for (is_reversed, length, stated), readouts in sorted(kinds.items()):
        options = [stated]
        if is_reversed:
            options += [
                length - 1 - stated,
                *(length - 1 - r.echo for r in forward[:1] if r.length == length),
            ]
        elif length == encoding.matrix[0] and readouts[0].discard == (0, 0):
            options.append(length // 2)
        echo, central = stated, _central(readouts, encoding)
        if len(set(options)) > 1:
            peak = sum(np.abs(samples).sum(axis=0) for samples in scan.load(central)).argmax()  # type: ignore[union-attr]
            echo = min(options, key=lambda option: abs(option - peak))
        if is_reversed and (others := [r for r in forward if _image(r) == _image(central[0])]):
            start = stated if abs(echo - stated) <= 1 else echo
            echo = _agreeing_echo(_central(others, encoding), central, start, scan.load)
        if echo != stated:
            kind = "reversed readouts" if is_reversed else "readouts"
            notes.append(
                f"The echo of its {kind} was found at sample {echo}, not {stated} (--no-guess leaves it)."
            )
            for readout in readouts:
                readout.echo = echo
    return notes


def is_echo_planar(scan: RawScan) -> bool:
    """Whether the lines of one image run both ways, with navigators that do too."""
    lines = scan.having(Role.IMAGE)
    first = [readout for readout in lines if _image(readout) == _image(lines[0])]
    return _runs_both_ways(first) and _runs_both_ways(scan.having(Role.NAVIGATOR))


def without_ghosts(scan: RawScan) -> RawScan:
    """The scan with its reversed readouts turned to the phase of the forward ones.

    A delay of the gradients gives the two directions a phase difference that is linear along the readout.
    It is fitted to the navigators of each image by their autocorrelation (Ahn and Cho, 1987).
    """
    navigators: dict[tuple[object, ...], list[Readout]] = defaultdict(list)
    for readout in scan.having(Role.NAVIGATOR):
        for key in (_image(readout), (readout.slice,), ()):
            navigators[key].append(readout)
    fits: dict[tuple[object, ...], tuple[float, float]] = {}

    def corrected(readout: Readout, samples: np.ndarray) -> np.ndarray:
        key = next(key for key in (_image(readout), (readout.slice,), ()) if _runs_both_ways(navigators[key]))
        if key not in fits:
            fits[key] = _phase_difference(navigators[key], scan.load)
        delay, offset = fits[key]
        x = (np.arange(readout.length) - readout.length // 2) / readout.length
        return to_kspace(to_image(samples[:, ::-1]) * np.exp(1j * (delay * x + offset)))[:, ::-1]

    def load(readouts: Sequence[Readout]) -> Iterator[np.ndarray]:
        for readout, samples in zip(readouts, scan.load(readouts), strict=True):
            yield corrected(readout, samples) if readout.is_reversed else samples

    note = "Echo-planar ghosts were corrected by the navigators. Distortion by the main field remains."
    return replace(scan, load=load, notes=(*scan.notes, note))


def _phase_difference(navigators: Sequence[Readout], load: Load) -> tuple[float, float]:
    """Of forward less reversed readouts: its rise over the field, and its value at the centre, in radians."""
    length = navigators[0].length
    sums = np.zeros((2, navigators[0].coils, length), complex)
    for readout, samples in zip(navigators, load(navigators), strict=True):
        sums[int(readout.is_reversed)] += to_image(centred(readout, samples, length)[0])
    product = (sums[0] * sums[1].conj()).sum(axis=0)
    slope = np.angle(np.vdot(product[:-1], product[1:]))
    offset = np.angle(product @ np.exp(-1j * slope * (np.arange(length) - length // 2)))
    return float(slope * length), float(offset)


def _agreeing_echo(forward: list[Readout], backward: list[Readout], echo: int, load: Load) -> int:
    """Of `echo` and its neighbours, the one by which reversed lines agree best with the lines beside them."""
    lines = sorted([*forward, *backward], key=lambda readout: (readout.partition, readout.line))
    samples, length = list(load(lines)), lines[0].length
    gaps = np.diff([readout.line for readout in lines])
    if not (gaps > 0).any():
        return echo
    beside = gaps == gaps[gaps > 0].min()

    def agreement(option: int) -> float:
        moved = [replace(r, echo=option) if r.is_reversed else r for r in lines]
        profiles = to_image(np.stack([centred(r, s, length)[0] for r, s in zip(moved, samples, strict=True)]))
        products = (profiles[1:].astype(complex) * profiles[:-1].conj())[beside]
        return float(np.abs(products.sum(axis=(0, 1))).sum()) * (CLEAR_GAIN if option == echo else 1)

    return max((echo, echo - 1, echo + 1), key=agreement)


def _central(readouts: Sequence[Readout], encoding: Encoding) -> list[Readout]:
    """The readouts of one image that lie nearest to zero frequency."""
    line, partition = encoding.middle()
    own = [readout for readout in readouts if _image(readout) == _image(readouts[0])]
    return sorted(own, key=lambda r: abs(r.line - line) + abs(r.partition - partition))[:CENTRAL]


def _image(readout: Readout) -> tuple[object, ...]:
    return readout.slice, readout.volume


def _runs_both_ways(readouts: Sequence[Readout]) -> bool:
    return len({readout.is_reversed for readout in readouts}) == 2
