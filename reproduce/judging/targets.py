"""Floors that the meta-learned models are held to, beside the paper's claims."""

from collections.abc import Sequence

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, Table
from reproduce.judging import paper
from reproduce.judging.results import Line, Results
from reproduce.judging.rule import HOLDS, REFUTED, UNCLEAR
from reproduce.judging.sheets import Sheet
from reproduce.judging.verdicts import UNSEEN

TARGETS = [  # in words; on which tables; over which method, or the paper's cell; and by at least how much
    ("Above the paper's printed PSNR", ex.TABLES, None, 0.0),
    ("At or above total variation (radial)", ex.TABLES[:4], ex.TOTAL_VARIATION, 0.0),
    ("Adapted, within 0.5 dB of conventional", UNSEEN, CONVENTIONAL, -0.5),
]
COLUMNS = {
    "The meta-learned model is": "{target}",
    "Rows met": "{met:d} of {rows:d}",
    "Not run": "{not_run:d}",
    "Least margin": "{least_margin:+.2f} dB",
    "At": "{at}",
    "Verdict": "{verdict}",
}


def targets(results: Results) -> Sheet:
    note = "A margin is a difference of mean PSNR, over all seeds. Every row must meet a target."
    lines = [_line(results, *target) for target in TARGETS]
    return Sheet(results, "targets", "This project's targets", note, lines, COLUMNS)


def _line(results: Results, target: str, tables: Sequence[Table], rival: str | None, floor: float) -> Line:
    rows = {row: row._replace(method=rival or META) for table in tables for row in table.rows(META)}
    margins = {
        row: results.mean_psnr(row) - (results.mean_psnr(other) if rival else paper.printed()[row]["psnr"])
        for row, other in rows.items()
        if results.has([row, other])
    }
    met = sum(margin >= floor for margin in margins.values())
    worst = min(margins, key=margins.__getitem__, default=None)
    return {
        "target": target,
        "met": met,
        "rows": len(rows),
        "not_run": len(rows) - len(margins),
        "least_margin": margins[worst] if worst else None,
        "at": f"{worst.contrast} {worst.family} {worst.percent}%" if worst else None,
        "verdict": REFUTED if met < len(margins) else HOLDS if met == len(rows) else UNCLEAR,
    }
