"""The tables of the experiments that set one method against another, seed by seed."""

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import Contest
from reproduce.judging import rule
from reproduce.judging.effects import difference, estimate
from reproduce.judging.results import Line, Results
from reproduce.judging.sheets import Sheet

OUTCOMES = {rule.HOLDS: "better", rule.REFUTED: "worse"}
FACTS = ("penalty_share_early", "penalty_share_late", "train_gradient_early", "train_gradient_late")
COLUMNS = {
    "Method": "{method}",
    "Against": "{rival}",
    "Masks": "{masks}",
    "Seeds": "{seeds:d}",
    "PSNR (dB)": "{psnr:.2f}",
    "Lead (dB)": "{effect:+.2f}",
    "95% interval": "{lowest:+.2f} to {highest:+.2f}",
    "Verdict": "{verdict}",
    "Slice gradients": "{slice_gradients:,.0f} / {rival_gradients:,.0f}",
}
PENALTY_COLUMNS = {
    "Penalty's share": "{penalty_share_early:.2g} / {penalty_share_late:.2g}",
    "Training gradient": "{train_gradient_early:.3g} / {train_gradient_late:.3g}",
}
NOTE = (
    "Means over masks and seeds. The slice gradients are those of one model, the method's and then its "
    "rival's, without the model that it starts from."
)
PENALTY_NOTE = (
    " The share is the norm of the penalty's gradient over that of the validation loss's, and the training "
    "gradient is the norm that the penalty acts on. A pair gives the first third of training, then the last."
)


def begun(results: Results, name: str) -> bool:
    """Whether the experiment has a result beyond the comparison that table 1 already makes."""
    return any(results.has(each.rows()) for each in ex.CONTESTS[name][1] if each.rival != ex.CONVENTIONAL)


def contests(results: Results, name: str) -> Sheet:
    """One line for each contest of the experiment that has results."""
    title, listed = ex.CONTESTS[name]
    lines = [_line(results, contest) for contest in listed if results.has(contest.rows())]
    if name == "penalty":
        return Sheet(name, title, NOTE + PENALTY_NOTE, lines, COLUMNS | PENALTY_COLUMNS)
    return Sheet(name, title, NOTE, lines, COLUMNS)


def _line(results: Results, contest: Contest) -> Line:
    repeats, own = results.repeats(contest.rows()), contest.rows(contest.method)
    found = estimate(results, difference(own, contest.rival))
    verdict = rule.direction(*found.bounds, rule.NEGLIGIBLE)

    def fact(method: str, key: str) -> float | None:
        rows = (row._replace(repeat=repeat) for row in contest.rows(method) for repeat in repeats)
        values = [results.manifest["models"][results.rows[row].model].get(key) for row in rows]
        return None if None in values else float(np.mean(values))

    return {
        "method": contest.method,
        "rival": contest.rival,
        "masks": " ".join(contest.masks),
        "seeds": len(repeats),
        "psnr": np.mean([results.psnr(row._replace(repeat=repeat)) for row in own for repeat in repeats]),
        **found.numbers(),
        "verdict": OUTCOMES.get(verdict, verdict),
        "slice_gradients": fact(contest.method, "slice_gradients"),
        "rival_gradients": fact(contest.rival, "slice_gradients"),
        **{key: fact(contest.method, key) for key in FACTS},
    }
