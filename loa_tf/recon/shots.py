"""The mean of repeats that had to be solved apart, since motion gave each its own phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loa_tf.physics.fourier import blur_response, filtered
from loa_tf.physics.geometry import Geometry
from loa_tf.physics.phase import unit

BLUR = 2.0  # pixels over which the phase between two shots is averaged, so that their noise is not aligned


def shots_of(geometries: Sequence[Geometry]) -> dict[Geometry, list[int]]:
    """Each volume's geometry without the axis "average", and the frames that lie along that axis."""
    volumes: dict[object, tuple[Geometry, list[int]]] = {}
    for n, geometry in enumerate(geometries):
        axes = dict(zip(geometry.timing.varies, geometry.timing.position, strict=False))
        if is_shot := axes.pop("average", None) is not None:
            timing = replace(geometry.timing, varies=tuple(axes), position=tuple(axes.values()))
            geometry = replace(geometry, timing=timing)
        volumes.setdefault(geometry.timing.position if is_shot else n, (geometry, []))[1].append(n)
    return dict(volumes.values())


def mean_in_phase(shots: np.ndarray) -> np.ndarray:
    """Of images (N, ..., H, W), each given the slow phase of the first."""
    if len(shots) == 1:
        return shots[0]
    turns = unit(filtered(shots[:1] * shots.conj(), blur_response(shots.shape[-2:], BLUR)))
    return (shots * turns).mean(axis=0)
