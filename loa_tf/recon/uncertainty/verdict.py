"""From the slices' expected errors to the scan's: a map, a PSNR, and a warning if too little was measured."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loa_tf.models.base import Model
from loa_tf.recon.methods import runnable
from loa_tf.recon.results import Reconstruction
from loa_tf.recon.uncertainty.pixels import inside_of
from loa_tf.settings.options import Options

TOO_MUCH = 0.1  # of the object's brightness, for the error beyond the noise


def with_error_map(
    run: Callable[[Model, Options], Reconstruction], model: Model, options: Options
) -> Reconstruction:
    """The constants hold for the usual run. Another image's distance from that one's adds in squares."""
    usual = _usual(model, options)
    if usual is None:
        result = best = run(model, options)
        error_map = best.error_map
    else:
        result = run(model, replace(options, error_map=False))
        with warnings.catch_warnings(action="ignore"):  # the scan's faults have been named
            best = run(*usual)
        error_map = np.hypot(best.error_map, np.abs(result.image) - np.abs(best.image))  # type: ignore[arg-type]
    assert error_map is not None
    scores, share = assessed(best.image, error_map, best.lost)
    if share > TOO_MUCH:
        warnings.warn(
            "the scan is undersampled beyond what its coils and the prior can carry: expect aliasing and "
            f"lost detail of {share:.0%} of the object's brightness, or more. Measure more of k-space",
            stacklevel=4,
        )
    return replace(result, error_map=error_map, expected_psnr=scores, notes=(*result.notes, _note(scores)))


def assessed(image: np.ndarray, error_map: np.ndarray, lost: float) -> tuple[np.ndarray, float]:
    """The expected PSNR of each image (..., H, W) inside the object, and the share of that which is lost.

    The share is that of the whole scan, so that a slice that only grazes the object raises no alarm.
    """
    scores, signal = np.full(image.shape[:-2], np.inf), 0.0
    for index in np.ndindex(scores.shape):
        size, inside = np.abs(image[index]).astype(float), inside_of(image[index])
        signal += np.sum(size[inside] ** 2)
        if (errors := error_map[index][inside].astype(float)).any():
            scores[index] = 20 * np.log10(size.max() / np.sqrt(np.mean(errors**2)))
    return scores, (max(lost, 0) / (signal or 1)) ** 0.5


def _usual(model: Model, options: Options) -> tuple[Model, Options] | None:
    """The usual run of this scan, unless it is the one that was asked for."""
    is_like_default = options.method == "learned" and model.preparation.keeps_samples
    usual = replace(options, method="learned", weight=None, adapt=False, phases=None, tolerance=None)
    if is_like_default and options == usual and options.keep_samples is not False:
        return None
    separately = options.separately or options.adapt or not is_like_default  # as its own frames are
    usual = replace(usual, keep_samples=True, separately=separately, return_maps=False)
    return model if is_like_default else runnable(), usual


def _note(scores: np.ndarray) -> str:
    finite = scores[np.isfinite(scores)]
    if not finite.size:
        return "Expected error: none, as no sample is missing."
    mean = f"Expected PSNR inside the object: {finite.mean():.1f} dB."
    spread = f" That is the mean of {finite.size} images, from {finite.min():.1f} to {finite.max():.1f}."
    return mean + spread * (finite.size > 1)
