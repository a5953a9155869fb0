"""The error map's level under every way of solving, on scans simulated from a volume with cubic voxels.

python -m benchmarks.error_map.ways VOLUME.nii.gz
"""

import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.error_map.judging import true_psnr
from loa_tf import draw_mask, draw_trajectory, read_image, reconstruct
from loa_tf.physics.acquisition import coil_maps, smooth_phase
from loa_tf.physics.fourier import fft2c
from loa_tf.physics.nufft import Nufft
from loa_tf.reporting.metrics import object_of

SLICES, COILS, NOISE = 10, 6, 0.01


def row(name: str, kspace: np.ndarray, truth: np.ndarray, **options: Any) -> list:
    started = time.process_time()
    reconstruct(kspace, **options)
    between = time.process_time()
    result = reconstruct(kspace, error_map=True, **options)
    cost = (time.process_time() - between) / (between - started)
    assert result.expected_psnr is not None
    psnr = np.mean([true_psnr(x, true, object_of(true)) for x, true in zip(result.image, truth, strict=True)])
    return [name, result.expected_psnr.mean(), psnr, cost]


@click.command(help=__doc__)
@click.argument("path", type=click.Path(exists=True, path_type=Path))
def main(path: Path) -> None:
    warnings.simplefilter("ignore")
    rng, volume = np.random.default_rng(0), read_image(path).data[::2, ::2, ::2]
    volume = volume[(len(volume) - SLICES) // 2 :][:SLICES]
    shape = volume.shape[1:]
    maps = coil_maps(shape, COILS, rng)
    coils = maps * (volume * smooth_phase(shape, rng) / volume.max())[:, None]

    def noisy(values: np.ndarray) -> np.ndarray:
        return values + NOISE / 2**0.5 * rng.standard_normal((*values.shape, 2)).view(complex)[..., 0]

    seen, lone = noisy(coils), noisy((maps.conj() * coils).sum(1))
    truth, mask, few = np.linalg.norm(seen, axis=1), draw_mask("poisson:20", shape), slice(0, None, 4)
    kspace, spokes = fft2c(seen) * mask, draw_trajectory("spokes:32", shape)
    along = np.stack([noisy(Nufft(spokes, shape).forward(each)) for each in coils[few]])
    cut = shape[1] // 4  # the middle half of the field, with the rest folded in
    wide = np.roll(seen[few], -cut, -1)
    wide = wide[..., : 2 * cut] + wide[..., 2 * cut : 4 * cut]
    folded = fft2c(wide) * draw_mask("poisson:30", wide.shape[-2:])
    reconstruct(kspace[0, :1], error_map=True)  # imports are not timed
    rows = [
        row("the default", kspace[few], truth[few]),
        row("one coil", fft2c(lone[few]) * mask, np.abs(lone[few])),
        row("`--maps`", kspace[few], np.abs((maps.conj() * seen[few]).sum(1)), maps=maps),
        row("two sets of maps", folded, np.linalg.norm(wide, axis=1)),
        row("32 spokes", along, truth[few], trajectory=spokes, shape=shape),
        row("`--3d`", kspace, truth, three_d=True),
        row("`--no-keep-samples`", kspace[few], truth[few], keep_samples=False),
        row("`--weight 1`", kspace[few], truth[few], weight=1),
        *(row(f"`--method {m}`", kspace[few], truth[few], method=m) for m in ("tv", "sense", "zero-filled")),
    ]
    titles = ["way", "expected PSNR", "PSNR", "time"]
    click.echo(tabulate(rows, titles, "github", floatfmt=("", ".1f", ".1f", ".1f")))


if __name__ == "__main__":
    main()
