"""The error map on real scans, against their true error.

    python -m benchmarks.error_map.real_scans RAW_DIR [--method tv]

RAW_DIR is that of `benchmarks.real_scans`. Times are CPU seconds.
"""

import time
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
from tabulate import tabulate

from benchmarks.error_map.judging import rank_correlation
from benchmarks.real_scans import Case, cases
from loa_tf import reconstruct


def with_map(kspace: np.ndarray, mask: np.ndarray, **options: Any) -> tuple[Any, bool]:
    """The result, and whether the scan was called undersampled."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reconstruct(kspace, mask, error_map=True, **options)
    return result, any("undersampled beyond" in str(each.message) for each in caught)


def measure(case: Case, **options: Any) -> dict:
    started = time.process_time()
    reconstruct(case.kspace, case.mask, **options)
    between = time.process_time()
    result, warned = with_map(case.kspace, case.mask, **options)
    cost = (time.process_time() - between) / (between - started)
    image = np.abs(result.image[0])
    return {
        "scan": case.scan,
        "mask": case.mask_name,
        "rank correlation": rank_correlation(result.error_map[0], image - case.truth, case.inside),
        "edges alone": rank_correlation(np.hypot(*np.gradient(image)), image - case.truth, case.inside),
        "expected PSNR": result.expected_psnr[0],
        "PSNR": case.psnr(image),
        "time": cost,
        "warned": warned,
    }


def summary(rows: list[dict]) -> str:
    rank, edges, expected, true, cost, warned = np.transpose([list(row.values())[2:] for row in rows])
    gap = np.abs(expected - true)
    return (
        f"median rank correlation: {np.median(rank):.3f}; edges alone give {np.median(edges):.3f}\n"
        f"expected PSNR against actual: off by {gap.mean():.2f} dB on average, and {gap.max():.2f} at worst\n"
        f"time over that without a map: {np.median(cost):.1f} as a median, and {cost.max():.1f} at worst\n"
        f"warnings of undersampling: {warned.sum():.0f} in {len(rows)} rows"
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--method", default="learned", show_default=True)
@click.option("--model", default="general", show_default=True)
def main(folder: Path, **options: Any) -> None:
    with_map(np.ones((16, 16)), np.ones((16, 16)), **options)  # imports are not timed
    rows = [measure(case, **options) for case in cases(folder)]
    formats = ("", "", ".2f", ".2f", ".1f", ".1f", ".1f")
    click.echo(tabulate(rows, "keys", "github", floatfmt=formats) + "\n\n" + summary(rows))


if __name__ == "__main__":
    main()
