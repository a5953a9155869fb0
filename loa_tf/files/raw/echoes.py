"""Where the echo lies in a readout, when its header can be read in two ways."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loa_tf._support.errors import option
from loa_tf.files.raw.grid import Load, centred, to_image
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
        if is_reversed and (others := [r for r in forward if r.image() == central[0].image()]):
            start = stated if abs(echo - stated) <= 1 else echo
            echo = _agreeing_echo(_central(others, encoding), central, start, scan.load)
        if echo != stated:
            kind = "reversed readouts" if is_reversed else "readouts"
            notes.append(
                f"The echo of its {kind} was found at sample {echo}, not {stated} ({option('guess', False)} "
                "leaves it)."
            )
            for readout in readouts:
                readout.echo = echo
    return notes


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
    own = [readout for readout in readouts if readout.image() == readouts[0].image()]
    return sorted(own, key=lambda r: abs(r.line - line) + abs(r.partition - partition))[:CENTRAL]
