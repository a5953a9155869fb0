"""The coil model of one slice, from all the frames that share it; and the phase that the image is given."""

from collections.abc import Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf.physics.coils.centre import LEAST_CENTRE, Centre
from loa_tf.physics.coils.margin import centre_with_margins, margins
from loa_tf.physics.coils.mixing import compression, mixed, normalised_maps, whitening
from loa_tf.physics.coils.model import CoilModel, soft_maps
from loa_tf.physics.noise import sample_noise
from loa_tf.physics.noise_floor import estimate_whitener
from loa_tf.physics.phase import unit
from loa_tf.physics.scan import Scan
from loa_tf.recon.inversion import inverted
from loa_tf.settings.recipe import Recipe

T = TypeVar("T")

RELIABLE = 8  # the side of the least fully sampled square from which ESPIRiT's maps are good
FRAMES, INVERTED = 8, 4  # that are used if each frame has such a square, and if each has a smaller one
MOST_SAMPLES = 30_000  # that are pooled from frames that have none
ALIKE = 0.9  # frames whose zero frequencies correlate as well as this may be pooled; echoes would cancel


def calibrate(frames: Sequence[Scan], index: int, given: np.ndarray | None, recipe: Recipe) -> CoilModel:
    """`given` maps (sets, C, H, W) are only mixed and normalised."""
    first = frames[0]
    peak = max(float(np.abs(frame.kspace[index]).max()) for frame in frames)
    scale = 2.0 ** int(np.frexp(peak)[1] - 1)  # any units fit float32 then, exactly
    mix = np.eye(first.kspace.shape[1], dtype=np.complex64)
    flat = np.ones((1, 1, *first.image_shape), np.complex64)
    if len(mix) == 1 or not peak:
        return CoilModel(
            mix, scale, normalised_maps(flat * mix[0, :, None, None] if given is None else given)
        )

    present, radius = first.sampling(index).radii(first.kspace[index])
    samples = first.kspace[index][:, present] / scale
    whitener = estimate_whitener(samples, radius) if first.noise_scan is None else whitening(first.noise_scan)
    mix = mix if whitener is None else whitener
    margin = _margins(frames, index, recipe.coils.margin)
    bands = [_centres(frames, band, scale, margin=margin) for band in first.bands_of(index)]
    if (recipe.virtual_coils or len(mix)) < len(mix):
        mix = compression(mix @ Centre.pooled([*chain(*bands)]).samples, recipe.virtual_coils or 0) @ mix
    if given is not None or len(mix) == 1:
        return CoilModel(mix, scale, normalised_maps(flat if given is None else mixed(mix, given)))

    shape = tuple(n + 2 * more for n, more in zip(first.coil_shape[2:], margin, strict=True))
    noise, parts = sample_noise(mix @ samples, radius), []
    for band in bands:
        centres = [centre.mixed(mix) for centre in band]
        if is_narrow := min(each.width for each in centres) < min(RELIABLE, *shape):
            _check(centres[0])
            centres = [
                Centre.of_grid(inverted(c.points, c.samples, shape)[1]) for c in centres if c.samples.any()
            ]
        parts.append(soft_maps(centres, noise, shape, margin, recipe.coils))
    maps, spread, outline = (np.concatenate(each, -2) for each in zip(*parts, strict=True))
    return CoilModel(mix, scale, maps, spread, outline / (outline.max() or 1), is_narrow)


def virtual_coil(frames: Sequence[Scan]) -> np.ndarray:
    """The weights (C,) of one coil that sees all of the object. Its phase is the image's.

    Coil maps take up the slow phase of the object, and fixed weights cannot. These raise Σ log|wᴴe| over the
    directions e of the coil images, so they keep away from zero, about which the phase would wind.
    """
    slices, coils = frames[0].coil_shape[:2]
    scale = float(np.abs(frames[0].kspace[strongest_slice(frames[0])]).max())
    if coils == 1 or not scale:
        return np.ones(coils, np.complex64)
    images = [_centres(frames, n, scale, 1)[0].images(16, 3.0) for n in spread_over(range(slices), 5)]
    vectors = np.hstack([each.reshape(coils, -1) for each in images]).astype(complex)
    sizes = np.linalg.norm(vectors, axis=0) + 1e-30
    vectors, inside = vectors / sizes, np.minimum(1, sizes / (0.2 * sizes.max())) ** 4
    weights = np.linalg.eigh((vectors * inside) @ vectors.conj().T)[1][:, -1]
    for _ in range(20):
        seen = vectors.conj().T @ weights
        pull = vectors @ (inside * seen / (np.abs(seen) ** 2 + 0.05))
        weights = weights + pull / (np.linalg.norm(pull) or 1)
        weights /= np.linalg.norm(weights)
    return (weights * unit(np.abs(weights)[None] ** 2 @ weights).conj()).astype(np.complex64)


def calibrates_itself(scan: Scan) -> bool:
    """Whether one frame has all that its coil maps need."""
    source = scan.reference or scan
    return Centre.of(source.sampling(0), source.kspace[0]).width >= RELIABLE


def strongest_slice(scan: Scan) -> int:
    return int(np.argmax([np.abs(part).max() for part in scan.kspace]))


def spread_over(items: Sequence[T], most: int) -> list[T]:
    """So many of the items, evenly spaced."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _reference(scan: Scan, index: int) -> Scan | None:
    """The separate reference, if it has this slice."""
    return scan.reference if scan.reference and scan.reference.kspace[index].any() else None


def _margins(frames: Sequence[Scan], index: int, share: float) -> tuple[int, int]:
    if reference := _reference(frames[0], index):
        return margins([reference.sampling(band).mask for band in frames[0].bands_of(index)], share)
    is_on_grid = frames[0].trajectory is None
    return margins([frame.sampling(index).mask for frame in frames], share) if is_on_grid else (0, 0)


def _centres(
    frames: Sequence[Scan], index: int, scale: float, most: int = FRAMES, margin: tuple[int, int] = (0, 0)
) -> list[Centre]:
    """That of a separate reference, or of each of some frames, or else one from the frames together."""

    def centre(scan: Scan) -> Centre:
        sampling, samples = scan.sampling(index), scan.kspace[index]
        if any(margin):
            found = centre_with_margins(sampling.on_resonance(samples), sampling.mask, *margin)
        else:
            found = Centre.of(sampling, samples)
        return found._replace(samples=(found.samples / scale).astype(np.complex64))

    if reference := _reference(frames[0], index):
        return [centre(reference)]
    own = list(map(centre, spread_over(frames, most)))
    if (width := min(each.width for each in own)) >= RELIABLE:
        return own
    if width >= LEAST_CENTRE:  # pooled, echoes would cancel wherever the field is off
        return spread_over(sorted(own, key=lambda each: -np.linalg.norm(each.samples)), INVERTED)
    centres = own if len(own) == len(frames) else list(map(centre, frames))
    zeros = np.array([c.samples[:, np.linalg.norm(c.points, axis=1) < 0.6].sum(1) for c in centres], complex)
    sizes = np.linalg.norm(zeros, axis=1)
    is_alike = (zeros @ zeros[sizes.argmax()].conj()).real >= ALIKE * sizes * sizes.max()
    alike = [each for each, chosen in zip(centres, is_alike, strict=True) if chosen]
    pooled = Centre.pooled(alike)
    if pooled.width >= RELIABLE:
        return [Centre.of_grid(*pooled.on_grid())]
    return [Centre.pooled(alike[:: 1 + len(pooled.points) // MOST_SAMPLES])]


def _check(centre: Centre) -> None:
    """Evenly spaced lines alone cannot tell the coils from the copies of the object."""
    near = centre.points[(np.abs(centre.points + 0.5) < 2).all(1)].round()
    if min(len(np.unique(axis)) for axis in near.T) < 4 or not centre.samples.any():
        raise InputError(
            "coil maps need a measured centre of at least 4x4 points, which this scan lacks; give maps with "
            f"{option('maps')}"
        )
