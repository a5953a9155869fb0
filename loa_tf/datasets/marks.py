"""Knowing a model's training patients again by their scans, whatever they are now called.

A scan's mark is 512 bits: the signs of fixed random projections of the fine detail at the centre of its
middle slice (Charikar, 2002). The share of the bits in which two marks differ is the angle between their
details, over π. So a mark survives other units, rounding, another crop and another order of the axes, and its
64 bytes hold no image.
"""

import functools
import hashlib
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter, minimum_filter

from loa_tf.datasets.slices import Labelled, cut, middle

BITS, SIDE = 512, 48  # the side of the centre, in pixels
SAME = 0.2  # the share of the bits that may differ. Two BraTS patients differ in 0.38 or more


def marks_of(slices: Iterable[Labelled]) -> list[str]:
    """The mark of each scan."""
    scans = ([each.image for each in scan] for _, scan in itertools.groupby(slices, lambda each: each[:2]))
    details = (_detail(scan[len(scan) // 2]) for scan in scans)
    return [np.packbits(_bits(detail[1:-1, 1:-1])).tobytes().hex() for detail in details if detail.any()]


def seen(card: Mapping[str, Any], slices: Iterable[Labelled]) -> list[str]:
    """The patients among these slices on whom the model of this card, or its start, was trained.

    Where marks cannot tell, for another contrast or for a card without them, the name does.
    """
    marks, names, marked = [], set(), set()
    while card:
        marks += card.get("marks", [])
        names |= {name for part in ("train", "validation") for name in card.get("patients", {}).get(part, ())}
        marked |= {None, *card["config"]["data"]["contrast"].split(",")} if "marks" in card else set()
        card = card.get("start", {}).get("card")
    known = 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex("".join(marks)), np.uint8)).reshape(-1, BITS) - 1

    def is_known(each: Labelled) -> bool:
        if not marks:
            return each.patient in names
        detail = _detail(each.image)
        if each.patient in names and not (detail.any() and marked & {each.contrast, "any"}):
            return True
        turned = [np.rot90(side, turns) for side in (detail, detail.T) for turns in range(4)]
        bits = _bits(sliding_window_view(turned, (SIDE, SIDE), (1, 2)))  # a crop may be off by a pixel
        return bool(((2.0 * bits - 1) @ known.T > BITS * (1 - 2 * SAME)).any())

    return sorted({each.patient for each in slices if is_known(each)})


def is_marked(card: Mapping[str, Any], volume: np.ndarray) -> bool:
    """Whether the model was trained on this scan (slices, H, W), by its content alone."""
    return bool(seen(card, (Labelled("", None, image) for image in volume[middle(len(volume), 3)])))


def _detail(image: np.ndarray) -> np.ndarray:
    """The texture inside the object, at one strength everywhere, so that no edge decides."""
    centre = cut(np.abs(image)[None], 1, (SIDE + 2, SIDE + 2)).sum(0)
    band = centre - gaussian_filter(centre, 0.6)
    band *= (minimum_filter(centre, 5) > 0.02) & (np.abs(band) > 1e-5)
    return band / np.sqrt(gaussian_filter(band**2, 0.8) + 1e-8)


def _bits(details: np.ndarray) -> np.ndarray:
    return details.reshape(-1, SIDE**2) @ _projections().T > 0


@functools.cache
def _projections() -> np.ndarray:
    """From a hash, since NumPy's generators may change."""
    random = np.frombuffer(hashlib.shake_128(b"loa-tf").digest(BITS * SIDE**2), np.uint8)
    return random.reshape(BITS, -1) - np.float32(127.5)
