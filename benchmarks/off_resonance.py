"""Off-resonance of ±60 Hz, simulated on measured coil images, beside the same scan on resonance.

    python -m benchmarks.off_resonance SCAN.npz... [--side N]

A SCAN is one fully sampled slice (coils, H, W). The spiral has 24 interleaves of 15 ms. The echo-planar scan
has every second line and 24 central ones, with 0.4 ms from one line of the grid to the next. PSNR is inside
the object, and the time is the CPU's, as a multiple of that on resonance.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.random_scans.encodings import dephased, drawn_field
from benchmarks.random_scans.sources import coarse
from loa_tf import draw_mask, draw_trajectory, reconstruct
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.physics.nufft import Nufft
from loa_tf.reporting.metrics import object_of

HERTZ, READOUT, LINE, NOISE = 60, 0.015, 4e-4, 0.002


def compared(images: np.ndarray) -> Iterator[dict[str, Any]]:
    truth, shape, rng = root_sum_of_squares(images), images.shape[1:], np.random.default_rng(0)
    field, path = drawn_field(shape, HERTZ, rng), draw_trajectory("spiral:24", shape)

    def run(samples: np.ndarray, **options: Any) -> tuple[float, float]:
        noise = np.random.default_rng(1).normal(0, NOISE / 2**0.5, (*samples.shape, 2)).view(complex)[..., 0]
        started = time.process_time()
        image = np.abs(reconstruct((samples + noise)[None], **options).image[0])
        seconds = time.process_time() - started
        return -10 * np.log10(np.mean((image - truth)[object_of(truth)] ** 2)), seconds

    kinds: list[tuple[str, Callable, np.ndarray, dict[str, Any]]] = [
        (
            "echo-planar",
            fft2c,
            LINE * (np.arange(shape[1]) - shape[1] // 2),
            {"mask": draw_mask("uniform:2", shape)},
        ),
        (
            "spiral",
            Nufft(path, shape).forward,
            np.linspace(0, READOUT, path.shape[1]),
            {"trajectory": path, "shape": shape},
        ),
    ]
    for name, transform, times, how in kinds:
        samples = dephased(transform, images, field, times)
        ignored, (still, least) = run(samples, **how)[0], run(transform(images), **how)
        ours, seconds = run(samples, field_map=field, times=times, **how)
        row = {"kind": name, "on resonance": still, "no map": ignored, "with the map": ours}
        yield row | {"loss": still - ours, "time": seconds / least}


@click.command(help=__doc__)
@click.argument(
    "scans", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--side", default=128, show_default=True, help="The most pixels along an edge.")
def main(scans: tuple[Path, ...], side: int) -> None:
    warnings.simplefilter("ignore")  # of the scans that get no map
    rows = []
    for path in scans:
        images = ifft2c(coarse(np.load(path)["kspace"], side))
        rows += [{"scan": path.stem} | row for row in compared(images / root_sum_of_squares(images).max())]
    for kind in ("echo-planar", "spiral"):
        own = [row for row in rows if row["kind"] == kind]
        rows.append({"scan": "mean", "kind": kind} | {k: np.mean([r[k] for r in own]) for k in [*own[0]][2:]})
    click.echo(tabulate(rows, "keys", "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
