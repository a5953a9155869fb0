"""From an image to a simulated scan. It needs no TensorFlow."""

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.data.formats.conventions import as_single
from loa_tf.data.formats.limits import MAX_COILS, check_size
from loa_tf.data.sampling import checked_masks
from loa_tf.physics.acquisition import acquire


def simulate(
    image: np.ndarray,
    mask: np.ndarray | str,
    *,
    coils: int = 1,
    phase: bool = False,
    noise: float = 0.0,
    seed: int = 0,
) -> np.ndarray:
    """The k-space of an image (H, W) or (slices, H, W), in its units, and zero outside `mask`.

    It has the image's shape, or (slices, coils, H, W) for several coils. `mask` is an array, a file or a
    spec such as "radial:20". `noise` is the deviation of complex noise, as a share of the image's peak.
    """
    image = np.asarray(image)
    if image.ndim not in (2, 3) or image.size == 0:
        raise InputError(f"an image must be (H, W) or (slices, H, W), not {image.shape}")
    if not (1 <= coils <= MAX_COILS and 0 <= noise < np.inf):
        raise InputError(f"coils must be 1 to {MAX_COILS} and noise at least 0, not {coils} and {noise}")
    shape = image.shape[-2:]
    slices = as_single(image.reshape(-1, *shape))
    check_size((len(slices), coils, *shape))
    masks = checked_masks(mask, slices.shape, seed)
    sigma, rng = noise * float(np.abs(slices).max()), np.random.default_rng(seed)
    kspace = np.empty((len(slices), coils, *shape), np.complex64)
    for i, x in enumerate(slices):
        kspace[i] = acquire(x[None], masks[i], phase=phase, noise=sigma, coils=coils, rng=rng).kspace[0]
    return kspace if coils > 1 else kspace.reshape(image.shape)
