"""Multiband beside slice-GRAPPA, on measured slices that are added together.

    python -m benchmarks.multiband RAW

RAW holds the fully sampled slices that `SUMS` names. The reference is their 32 central lines. Slice-GRAPPA's
kernel, its kind and its two weights are tuned on the truth. PSNR is inside the object, as a mean over the
bands. The leak is what the other bands show in their objects when the sum holds only the first, as a share
of that one's root mean square.
"""

import warnings
from pathlib import Path

import click
import numpy as np
from tabulate import tabulate

from benchmarks.slice_grappa import Setting, images, parted, shifts, tuned
from loa_tf import reconstruct
from loa_tf.physics.coils.centre import middle
from loa_tf.physics.coils.mixing import root_sum_of_squares
from loa_tf.physics.fourier import fft2c, ifft2c
from loa_tf.reporting.metrics import object_of

SIDE, LINES = 128, 32
SUMS = (  # the scans, and the accelerations in the plane; a scan that comes again is mirrored
    (("head_gre_16", "head_small_16"), (1, 2)),
    (("head_small_16", "head_gre_16", "head_small_16"), (1, 2)),
    (("head_t1_8", "head_folded_8"), (1, 2)),
    (("brain_t1_7", "head_t1_8", "head_folded_8"), (1,)),
    (("head_gre_16",) * 3, (1, 2)),
    (("head_t1_8",) * 2, (1, 2)),
    (("brain_t1_7",) * 3, (1,)),
    (("head_t2_4", "head_t2_4"), (1,)),
)


def bands_of(raw: Path, names: tuple[str, ...]) -> np.ndarray:
    """k-space (bands, C, H, H) of the coils and the centre that all have, with images of one brightness."""
    scans = [np.load(raw / f"{name}.npz")["kspace"] for name in names]
    coils, *sides = np.min([scan.shape for scan in scans], axis=0)
    scans = [ifft2c(middle(scan[:coils], min(SIDE, *sides))) for scan in scans]
    bands = np.stack([np.flip(x, (1, 2)[: names[:n].count(names[n])]) for n, x in enumerate(scans)])
    return fft2c(bands / np.percentile(root_sum_of_squares(bands), 99, (1, 2))[:, None, None, None])


def compared(bands: np.ndarray, step: int) -> dict[str, float]:
    offsets, shift = np.arange(side := bands.shape[-1]) - side // 2, 1 / (len(bands) * step)
    reference, truth = bands * (np.abs(offsets + 0.5) < LINES / 2), root_sum_of_squares(ifft2c(bands))
    each = bands * shifts(len(bands), side, shift) * (offsets % step == 0)
    inside = np.stack([object_of(band) for band in truth])

    def psnr(x: np.ndarray) -> float:
        errors = np.mean((x - truth) ** 2, (1, 2), where=inside)
        return float(np.mean(10 * np.log10(truth.max((1, 2)) ** 2 / errors)))

    def leak(x: np.ndarray) -> float:
        return float(np.mean(x[1:][inside[1:]] ** 2) / np.mean(truth[0][inside[0]] ** 2)) ** 0.5

    def ours(total: np.ndarray) -> np.ndarray:
        return np.abs(reconstruct(total[None], multiband=reference, band_shift=shift).image)

    def theirs(total: np.ndarray, s: Setting) -> np.ndarray:
        (filled,) = parted(total, reference, shift, step, s.kernel, s.split, (s.weight,))
        return images(filled, reference, step, s.in_plane)

    best, image = tuned(each.sum(0), reference, shift, step, psnr)
    return {
        "slice-GRAPPA": psnr(image),
        "ours": (score := psnr(ours(each.sum(0)))),
        "lead": score - psnr(image),
        "its leak, %": 100 * leak(theirs(each[0], best)),
        "ours, %": 100 * leak(ours(each[0])),
    }


@click.command(help=__doc__)
@click.argument("raw", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(raw: Path) -> None:
    warnings.simplefilter("ignore")  # a sum that lacks bands is no sound scan
    scores = {(" + ".join(names), r): compared(bands_of(raw, names), r) for names, rs in SUMS for r in rs}
    rows: list[dict[str, object]] = [{"bands": names, "R": r, **row} for (names, r), row in scores.items()]
    mean = {key: np.mean([row[key] for row in scores.values()]) for key in next(iter(scores.values()))}
    rows.append({"bands": "mean", **mean})
    click.echo(tabulate(rows, "keys", "github", floatfmt=".2f"))


if __name__ == "__main__":
    main()
