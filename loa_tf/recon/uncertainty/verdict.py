"""From the slices' expected errors to the scan's: a map, a PSNR, and a warning if too little was measured."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from loa_tf.models.base import Model
from loa_tf.recon.combine import Combiner, Piece
from loa_tf.recon.methods import runnable
from loa_tf.recon.uncertainty.pixels import inside_of
from loa_tf.settings.options import Options

TOO_MUCH = 0.1  # of the object's brightness, for the error beyond the noise


def with_error_map(
    run: Callable[[Combiner, Model, Options], Iterable[Piece]],
    combiner: Combiner,
    model: Model,
    options: Options,
) -> Iterator[Piece]:
    """The constants hold for the usual run. Another image's distance from that one's adds in squares."""
    if not options.error_map or (usual := _usual(model, options)) is None:
        yield from run(combiner, model, options)
        return
    best = {(p.frame, p.slice): p for piece in run(combiner, *usual) for p in piece.pictures}
    for piece in run(combiner, model, replace(options, error_map=False)):
        for n, picture in enumerate(piece.pictures):
            other = best.pop((picture.frame, picture.slice))
            assert other.error is not None
            expected = np.hypot(other.error.expected, np.abs(picture.image) - np.abs(other.image))
            piece.pictures[n] = picture._replace(error=other.error._replace(expected=expected))
        yield piece


def verdict(image: np.ndarray, error_map: np.ndarray, lost: float) -> tuple[np.ndarray, str]:
    """The expected PSNR of each image, and a note on it."""
    scores, share = assessed(image, error_map, lost)
    if share > TOO_MUCH:
        warnings.warn(
            "the scan is undersampled beyond what its coils and the prior can carry: expect aliasing and "
            f"lost detail of {share:.0%} of the object's brightness, or more. Measure more of k-space",
            stacklevel=5,
        )
    return scores, _note(scores)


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
    is_like_default = options.method == "learned" and model.recipe.pilot
    usual = replace(options, method="learned", weight=None, adapt=False, phases=None, tolerance=None)
    if is_like_default and options == usual and model.recipe.keeps_samples:
        return None
    separately = options.separately or options.adapt or not is_like_default  # as its own frames are
    model = model if is_like_default else runnable()
    return replace(model, recipe=replace(model.recipe, keeps_samples=True)), replace(
        usual, separately=separately, return_maps=False
    )


def _note(scores: np.ndarray) -> str:
    finite = scores[np.isfinite(scores)]
    if not finite.size:
        return "Expected error: none, as no sample is missing."
    mean = f"Expected PSNR inside the object: {finite.mean():.1f} dB."
    spread = f" That is the mean of {finite.size} images, from {finite.min():.1f} to {finite.max():.1f}."
    return mean + spread * (finite.size > 1)
