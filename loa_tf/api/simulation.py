"""From an image to a simulated scan. It needs no TensorFlow."""

from numbers import Integral, Real
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.files.arrays.conventions import as_single
from loa_tf.files.limits import MAX_COILS, check_size
from loa_tf.files.masks import is_mask_file, load_masks
from loa_tf.files.sampling import checked_masks
from loa_tf.files.trajectories import load_trajectory
from loa_tf.physics.acquisition import acquire
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.masks import draw_mask
from loa_tf.physics.nufft import Nufft
from loa_tf.settings.options import argument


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

    A series (frames, slices, H, W) gives (frames, slices, coils, H, W). Its frames share their coils and
    their phase. A spec draws a mask for each frame, and an array is (H, W) or (frames, H, W). A trajectory is
    one stream (slices, coils, readouts, samples), of whose readouts each frame gets an equal run.
    """
    if (mask is None) == (trajectory is None):
        raise InputError("give either a mask or a trajectory")
    image = np.asarray(image)
    if image.ndim not in (2, 3, 4) or image.size == 0:
        raise InputError(
            f"an image must be (H, W), (slices, H, W) or (frames, slices, H, W), not {image.shape}"
        )
    seed = argument("seed", seed) or 0
    are_numbers = isinstance(coils, Integral) and isinstance(noise, Real)
    if not (are_numbers and 1 <= coils <= MAX_COILS and 0 <= noise < np.inf):
        raise InputError(f"coils must be 1 to {MAX_COILS} and noise at least 0, not {coils!r} and {noise!r}")
    shape = image.shape[-2:]
    series = as_single(image.reshape(-1, *shape)).reshape(len(image) if image.ndim == 4 else 1, -1, *shape)
    frames, slices = series.shape[:2]
    check_size((frames * slices, coils, *shape))
    sigma, rng = noise * float(np.abs(series).max()), np.random.default_rng(seed)

    def seen(index: int) -> np.ndarray:
        """What the coils see of one slice's frames, (frames, coils, H, W)."""
        flat = acquire(np.ones((1, *shape)), np.ones(shape, bool), phase=phase, coils=coils, rng=rng)
        return (series[:, index] * flat.truth)[:, None] * (1 if flat.maps is None else flat.maps)

    def noisy(samples: np.ndarray) -> np.ndarray:
        draws = rng.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
        return samples + np.float32(sigma / 2**0.5) * draws

    if trajectory is not None:
        points = load_trajectory(trajectory, shape)
        check_size((slices, coils, *points.shape[:2]), sides=False)
        if len(points) % frames:
            raise InputError(f"{frames} frames cannot share the trajectory's {len(points)} readouts equally")
        runs = [Nufft(run, shape) for run in np.split(points, frames)]
        streams = (np.hstack(list(map(Nufft.forward, runs, seen(n)))) for n in range(slices))
        kspace = np.stack([noisy(stream) for stream in streams])
        return kspace if image.ndim > 2 else kspace[0]

    assert mask is not None
    if image.ndim == 4:
        masks = series_masks(mask, shape, frames, seed)[:, None]
    else:
        masks = checked_masks(mask, series.shape[1:], seed)[None]
    kspace = np.empty((frames, slices, coils, *shape), np.complex64)
    for n in range(slices):
        kspace[:, n] = noisy(fft2c(seen(n))) if sigma else fft2c(seen(n))
    kspace *= masks[:, :, None]
    return kspace if image.ndim == 4 else kspace[0] if coils > 1 else kspace.reshape(image.shape)


def series_masks(mask: np.ndarray | str, shape: tuple[int, ...], frames: int, seed: int) -> np.ndarray:
    """(frames, H, W): those that are given, or one drawn for each frame."""
    if isinstance(mask, str) and not is_mask_file(mask):
        return draw_mask(mask, shape, seed, frames=frames)
    return np.broadcast_to(load_masks(mask, shape, frames), (frames, *shape))
