"""Series of one slice. The plain image is that of its frames, each solved alone."""

import numpy as np

from benchmarks.random_scans.rules import Draw
from benchmarks.random_scans.sources import Rng, Sources, choice, noisy, received
from benchmarks.simulated_series import KINDS
from loa_tf import draw_mask
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.scan import Scan

SIDE = 88


def series(rng: Rng, sources: Sources) -> Draw:
    """Echoes, recovery, motion, contrasts or a bolus, under the same lines or under others in each frame."""
    (name, (image,)), coils, vessel = sources.anatomy(rng, SIDE), choice(rng, [1, 4, 8, 8]), None
    if (kind := choice(rng, [*KINDS, "bolus", "bolus"])) == "bolus":
        rows, columns = (np.arange(n) - n * rng.uniform(0.4, 0.6) for n in image.shape)
        vessel, time = np.hypot(rows[:, None], columns) < 3.5, np.maximum(np.arange(10) - 2, 0)[:, None, None]
        frames = image + rng.uniform(0.2, 0.8) * time / 2 * np.exp(1 - time / 2) * vessel
    else:
        frames = KINDS[kind](image, choice(rng, [2, 4, 8]), rng)
    full = noisy(rng, fft2c(received(rng, frames, coils)))
    spec = choice(rng, [f"uniform:{rng.integers(2, 3 + coils // 4)},centre=16", "cartesian:40"])
    masks = draw_mask(spec, image.shape, int(rng.integers(100)), frames=len(full))
    masks = masks if (is_varied := rng.random() < 0.5) else masks[[0] * len(full)]
    scans = [Scan((y * mask)[None].astype(np.complex64), mask) for y, mask in zip(full, masks, strict=True)]
    what = f"{kind} in {name}, {len(full)} frames, {coils} coils, {spec}{', varied' * is_varied}"
    return Draw(
        what,
        scans,
        root_sum_of_squares(ifft2c(full)),
        lambda draw: draw.image(separately=True),
        vessel=vessel,
    )
