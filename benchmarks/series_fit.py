"""Fit the constants of the prior for series, on series that are simulated from images.

    python -m benchmarks.series_fit ANATOMY_DIR [--sweeps N]

ANATOMY_DIR has stacks of magnitude images as NIfTI. The search starts from `SeriesConstants`, changes one
constant at a time, and prints the best that it has found. It raises the gain over solving each frame alone,
and counts small gains and lost spots most.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
from skimage.transform import resize

from benchmarks.simulated_series import KINDS
from loa_tf import draw_mask, read_image, reconstruct, simulate
from loa_tf.physics.fourier import ifft2c
from loa_tf.recon.methods import runnable
from loa_tf.settings.recipe import SeriesConstants

FRAMES = {"echoes": (8, 5), "recovery": (10, 6), "cine": (10, 6), "contrasts": (3, 4)}
NOISES = (0.005, 0.025, 0.012)
SMALL_GAIN, SPOTS_KEPT, SPOT_WORTH = 0.5, 0.97, 4.0  # dB; of what a frame alone keeps; dB for all of that
FITTED = ("scale", "image_weight", "block_weight", "block_width", "recurrence_weight", "recurrence_width")
STEPS = (1.5, 1.25)


@dataclass
class Case:
    kspace: np.ndarray  # (frames, 1, coils, H, W), fully sampled
    masks: np.ndarray
    spotted: np.ndarray | None  # the same, with spots in the middle frame

    def __post_init__(self) -> None:
        self.alone = self.scores(None)

    def scores(self, config: SeriesConstants | None) -> tuple[float, float]:
        """The PSNR, and the share of the spots that is kept. With no `config`, each frame is alone."""
        truth, image = _magnitudes(self.kspace), self._solved(self.kspace, config)
        error = (image - truth)[:, truth.mean(0) > 0.1 * truth.mean(0).max()]
        psnr = 20 * np.log10(truth.max() / np.sqrt(np.mean(error**2)))
        if self.spotted is None:
            return psnr, np.nan
        spots = _magnitudes(self.spotted) - truth
        return psnr, np.vdot(self._solved(self.spotted, config) - image, spots) / np.vdot(spots, spots)

    def _solved(self, kspace: np.ndarray, config: SeriesConstants | None) -> np.ndarray:
        if config is None:
            return np.abs(reconstruct(kspace[:, 0], self.masks).image)
        model = runnable()
        model = replace(model, recipe=replace(model.recipe, series=config))
        return np.abs(reconstruct(kspace, self.masks, model).image[:, 0])


def cases(folder: Path) -> Iterator[Case]:
    """Each kind under both samplings, with 1 coil and with 4. The heart is left out, since it is scored."""
    paths = [path for path in sorted(folder.glob("*.nii.gz")) if not path.name.startswith("heart")]
    for n, (kind, is_varied, coils) in enumerate(product(KINDS, (True, False), (1, 4))):
        rng, stack = np.random.default_rng(n), read_image(paths[5 * n % len(paths)]).data
        image = resize(stack[len(stack) // 2], (112, 112), order=3)[16:-16, 16:-16].clip(0)
        frames = FRAMES[kind][(coils > 1) == is_varied]
        series = KINDS[kind](np.minimum(image / np.percentile(image, 99.5), 1.2), frames, rng)[:, None]
        spec = f"cartesian:{(22 if is_varied else 34) + 8 * (frames < 5) - 4 * (coils > 1)}"
        masks = draw_mask(spec, series.shape[2:], n, frames=frames)
        masks = masks if is_varied else masks[[0] * frames]
        masks = np.broadcast_to(masks[:, masks.shape[1] // 2, None], masks.shape)  # whole lines

        spots = np.zeros(series.shape, complex)
        for row, column in rng.choice(np.argwhere(np.abs(series[frames // 2, 0]) > 0.25), 6):
            near = np.s_[frames // 2, 0, max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
            spots[near] = 0.1 * np.exp(1j * np.angle(series[near]))
        plain, spotted = (
            simulate(x, np.ones(masks.shape[1:]), coils=coils, phase=True, noise=NOISES[n % 3], seed=n)
            for x in (series, series + spots)
        )
        yield Case(plain, masks, spotted if is_varied and kind in ("cine", "recovery") else None)


def merit(config: SeriesConstants, tried: list[Case]) -> tuple[float, str]:
    ours, alone = (
        np.transpose([case.scores(config) for case in tried]),
        np.transpose([c.alone for c in tried]),
    )
    gains, kept = ours[0] - alone[0], (ours[1] / alone[1])[~np.isnan(ours[1])]
    value = np.mean(gains + 2 * np.minimum(gains - SMALL_GAIN, 0))
    value += SPOT_WORTH * np.minimum(kept - SPOTS_KEPT, 0).mean()
    return value, f"gains {' '.join(f'{gain:.1f}' for gain in gains)} dB; spots {np.round(kept, 2)}"


def _magnitudes(kspace: np.ndarray) -> np.ndarray:
    return np.linalg.norm(ifft2c(kspace[:, 0]), axis=1)


@click.command(help=__doc__)
@click.argument("anatomy", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--sweeps", type=click.IntRange(0, len(STEPS)), default=len(STEPS), show_default=True)
def main(anatomy: Path, sweeps: int) -> None:
    tried, config = list(cases(anatomy)), SeriesConstants()
    best, words = merit(config, tried)
    click.echo(f"{best:.3f} at the start: {words}")
    for step, name in product(STEPS[:sweeps], FITTED):
        for factor in (1 / step, step):
            value: Any = float(f"{getattr(config, name) * factor:.2g}")
            found, words = merit(trial := replace(config, **{name: value}), tried)
            if found > best + 0.005:
                best, config = found, trial
                click.echo(f"{best:.3f} with {name} = {value}: {words}")
                break
    click.echo(config)


if __name__ == "__main__":
    main()
