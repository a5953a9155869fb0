"""Radial and spiral scans. The plain image is gridding or plain SENSE, whichever is better."""

from dataclasses import replace

import numpy as np

from benchmarks.random_scans.rules import Draw, Fault
from benchmarks.random_scans.sources import Rng, Sources, choice, noisy, received
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.nufft import Nufft
from loa_tf.physics.scan import Scan
from loa_tf.physics.trajectories import GOLDEN_ANGLE, draw_trajectory

SIDE = 88


def spokes(rng: Rng, sources: Sources) -> Draw:
    """The signal may drift, fade and approach its steady state, and the gradients may be late."""
    name, images = in_the_field(rng, sources, choice(rng, [1, 1, 2, 4, 8]))
    count = choice(rng, [34, 55, 89, 144])
    orders = {
        "over half a turn": np.pi / count,
        "over a turn": 2 * np.pi / (count + 0.5),
        "golden": GOLDEN_ANGLE,
    }
    angles, time = orders[order := choice(rng, orders)] * np.arange(count), np.linspace(0, 1, count)
    steps = np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] / 2
    path = (steps * np.arange(-SIDE, SIDE)[:, None]).astype(np.float32)
    drift, fading, excess = rng.uniform(0, (20, 0.2, 0.3)) * (rng.random(3) < 0.4)
    gains = np.exp(1j * np.radians(drift) * time) * (1 - fading * time) * (1 + excess * np.exp(-time / 0.1))

    def samples(points: np.ndarray) -> np.ndarray:
        return Nufft(points, (SIDE, SIDE)).forward(images) * gains[:, None] / np.abs(gains).mean()

    what = f"{name}, {count} spokes {order}, drift {drift:.0f}°, fading {fading:.0%}, transient {excess:.0%}"
    draw = _draw(what, noisy(rng, on_time := samples(path)), path, images)
    if rng.random() < 0.5:
        return draw
    assert isinstance(draw.scan, Scan)
    delays = choice(rng, [-1, 1]) * (rng.uniform(0.3, 1.5) + rng.uniform(-0.2, 0.2, 2))
    late = (draw.scan.kspace + samples(path + steps * delays) - on_time).astype(np.complex64)
    return replace(
        draw, what=f"{what}, delay {delays[0]:.1f}", fault=Fault(replace(draw.scan, kspace=late), 1.5)
    )


def spiral(rng: Rng, sources: Sources) -> Draw:
    name, images = in_the_field(rng, sources, choice(rng, [1, 4, 8]))
    path = draw_trajectory(spec := f"spiral:{choice(rng, [16, 24, 48])}", (SIDE, SIDE))
    return _draw(f"{name}, {spec}", noisy(rng, Nufft(path, (SIDE, SIDE)).forward(images)), path, images)


def in_the_field(rng: Rng, sources: Sources, coils: int) -> tuple[str, np.ndarray]:
    """Coil images (C, SIDE, SIDE), with air about the object."""
    name, images = sources.anatomy(rng, 7 * SIDE // 8)
    images = np.pad(images, [(0, 0), *((SIDE // 2 - n // 2, (SIDE - n) // 2) for n in images.shape[1:])])
    return f"{name}, {coils} coils", received(rng, images, coils)[0]


def _draw(what: str, samples: np.ndarray, path: np.ndarray, images: np.ndarray) -> Draw:
    scan = Scan(samples[None].astype(np.complex64), trajectory=path, shape=(SIDE, SIDE))
    return Draw(what, scan, root_sum_of_squares(images)[None], classical)


def classical(draw: Draw) -> np.ndarray:
    return max((draw.image(method=name, correct=False) for name in ("zero-filled", "sense")), key=draw.psnr)
