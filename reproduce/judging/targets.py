"""Floors that the meta-learned models are held to, beside the paper's claims."""

from collections.abc import Sequence

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, Row, Table
from reproduce.judging import paper
from reproduce.judging.results import Line, Results
from reproduce.judging.rule import HOLDS, REFUTED, UNCLEAR
from reproduce.judging.sheets import Sheet
from reproduce.judging.verdicts import UNSEEN


def targets(results: Results) -> Sheet:
    """Each target is a floor under the meta-learned PSNR minus a rival's, which every row must meet."""

    def margins(tables: Sequence[Table], rival: str | None) -> dict[Row, float | None]:
        found: dict[Row, float | None] = {}
        for row in (row for table in tables for row in table.rows(META)):
            other = row._replace(method=rival or META)
            if results.has([row, other]):
                found[row] = results.mean_psnr(row) - (
                    results.mean_psnr(other) if rival else paper.printed()[row]["psnr"]
                )
            else:
                found[row] = None
        return found

    lines = [
        _target("Above the paper's printed PSNR", margins(ex.TABLES, None), 0),
        _target("At or above total variation (radial)", margins(ex.TABLES[:4], ex.TOTAL_VARIATION), 0),
        _target("Adapted, within 0.5 dB of conventional", margins(UNSEEN, CONVENTIONAL), -0.5),
    ]
    columns = {
        "The meta-learned model is": "{target}",
        "Rows met": "{met:d} of {rows:d}",
        "Not run": "{not_run:d}",
        "Least margin": "{least_margin:+.2f} dB",
        "At": "{at}",
        "Verdict": "{verdict}",
    }
    return Sheet(
        "targets",
        "This project's targets",
        "A margin is a difference of mean PSNR, over all seeds.",
        lines,
        columns,
    )


def _target(target: str, margins: dict[Row, float | None], floor: float) -> Line:
    known = {row: margin for row, margin in margins.items() if margin is not None}
    met = sum(margin >= floor for margin in known.values())
    worst = min(known, key=known.__getitem__, default=None)
    return {
        "target": target,
        "met": met,
        "rows": len(margins),
        "not_run": len(margins) - len(known),
        "least_margin": known[worst] if worst else None,
        "at": f"{worst.contrast} {worst.family} {worst.percent}%" if worst else None,
        "verdict": REFUTED if met < len(known) else HOLDS if met == len(margins) else UNCLEAR,
    }
