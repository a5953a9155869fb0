"""From an image to a simulated scan. It needs no TensorFlow."""

from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.conventions import as_single
from loa_tf.files.limits import MAX_COILS, check_size
from loa_tf.files.sampling import checked_masks
from loa_tf.files.trajectories import load_trajectory
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import ifft2c
from loa_tf.physics.nufft import Nufft


def simulate(
    image: np.ndarray,
    mask: np.ndarray | str | None = None,
    *,
    trajectory: np.ndarray | str | Path | None = None,
    coils: int = 1,
    phase: bool = False,
    noise: float = 0.0,
    seed: int = 0,
) -> np.ndarray:
    """The k-space of an image (H, W) or (slices, H, W), in its units, and zero outside `mask`.

    It has the image's shape, or (slices, coils, H, W) for several coils. `mask` is an array, a file or a
    spec such as "radial:20". `noise` is the deviation of complex noise, as a share of the image's peak.

    With a `trajectory` in place of the mask, it is ([slices,] coils, readouts, samples). That is an array
    such as `draw_trajectory` gives, a file, or a spec such as "spokes:40" or "spiral:12".
    """
    if (mask is None) == (trajectory is None):
        raise InputError("give either a mask or a trajectory")
    image = np.asarray(image)
    if image.ndim not in (2, 3) or image.size == 0:
        raise InputError(f"an image must be (H, W) or (slices, H, W), not {image.shape}")
    if not (1 <= coils <= MAX_COILS and 0 <= noise < np.inf):
        raise InputError(f"coils must be 1 to {MAX_COILS} and noise at least 0, not {coils} and {noise}")
    shape = image.shape[-2:]
    slices = as_single(image.reshape(-1, *shape))
    check_size((len(slices), coils, *shape))
    sigma, rng = noise * float(np.abs(slices).max()), np.random.default_rng(seed)
    if trajectory is not None:
        transform = Nufft(load_trajectory(trajectory, shape), shape)
        check_size((len(slices), coils, *transform.trajectory.shape[:2]), sides=False)
        kspace = np.stack([_along(transform, x, coils, phase, sigma, rng) for x in slices])
        return kspace if image.ndim == 3 else kspace[0]
    assert mask is not None
    masks = checked_masks(mask, slices.shape, seed)
    kspace = np.empty((len(slices), coils, *shape), np.complex64)
    for i, x in enumerate(slices):
        kspace[i] = acquire(x[None], masks[i], phase=phase, noise=sigma, coils=coils, rng=rng).kspace[0]
    return kspace if coils > 1 else kspace.reshape(image.shape)


def _along(
    transform: Nufft, x: np.ndarray, coils: int, phase: bool, sigma: float, rng: np.random.Generator
) -> np.ndarray:
    scan = acquire(x[None], np.ones(x.shape, bool), phase=phase, coils=coils, rng=rng)
    samples = transform.forward(ifft2c(scan.kspace[0]))
    return (
        samples
        + sigma / 2**0.5 * rng.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
    )
