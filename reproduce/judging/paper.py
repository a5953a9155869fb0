"""The paper's printed numbers, read from `paper_tables`."""

import csv
from functools import cache
from importlib.resources import files
from statistics import median

from reproduce.experiments import META, TABLES, Row

COLUMNS = ("psnr", "psnr_std", "ssim", "ssim_std", "nmse", "nmse_std", "task_weight")


@cache
def printed() -> dict[Row, dict[str, float]]:
    """Every cell of the five tables that is not empty."""
    rows = {}
    for table in TABLES:
        text = (files("paper_tables") / f"{table.name}.csv").read_text(encoding="utf-8")
        for line in csv.DictReader(text.splitlines()):
            row = Row(line["contrast"], f"{line['mask']}:{line['ratio_percent']}", line["method"])
            rows[row] = {name: float(line[name]) for name in COLUMNS if line[name]}
    return rows


def nmse_is_suspect(row: Row) -> bool:
    """Whether a printed NMSE disagrees with the PSNR beside it by more than a factor of 2.

    NMSE · 10^(PSNR/10) is the reference's squared peak over its mean square, whatever the method and mask.
    """
    product = {key: cells["nmse"] * 10 ** (cells["psnr"] / 10) for key, cells in printed().items()}
    usual = median(
        value for key, value in product.items() if (key.contrast, key.method) == (row.contrast, META)
    )
    return not 0.5 < product[row] / usual < 2
