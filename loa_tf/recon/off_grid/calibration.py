"""Coil maps from samples off the grid, whose fully sampled disc is too small for ESPIRiT."""

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.physics.nufft import Nufft, Toeplitz
from loa_tf.physics.operators.off_grid import Gridding
from loa_tf.recon.inversion import SIDE, inverted

NEWTON_STEPS, LINEAR_STEPS = 9, 10


def near_centre(sampling: Gridding) -> np.ndarray:
    """The measured samples that the small image reaches."""
    return sampling.measured & (np.linalg.norm(sampling.transform.trajectory, axis=-1) < SIDE / 2 - 1)


def fitted_maps(kspace: np.ndarray, sampling: Gridding) -> np.ndarray:
    """Maps (C, H, W) of any strength and common phase, for weighted samples (C, readouts, samples)."""
    near = near_centre(sampling)
    if not kspace[:, near].any():
        raise InputError(
            "the trajectory misses the centre of k-space, which coil maps need; give them with "
            f"{option('maps')}"
        )
    transform, roots = Nufft(sampling.transform.trajectory[near], (SIDE, SIDE)), sampling.roots[near]
    gram = Toeplitz(transform, roots**2)
    data = transform.adjoint(roots * (kspace[:, near] / np.abs(kspace[:, near]).max()))
    return inverted(gram, data, sampling.transform.shape, NEWTON_STEPS, LINEAR_STEPS)
