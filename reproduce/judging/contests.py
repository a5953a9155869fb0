"""The tables of the experiments that set one method against another, seed by seed."""

from collections.abc import Callable

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import Contest
from reproduce.judging import rule
from reproduce.judging.effects import difference, estimate, gain
from reproduce.judging.results import Line, Result, Results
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
NOTE = (
    "Means over masks and seeds. A pair gives the method, then its rival. Slice gradients are those of one "
    "model, without the model that it starts from. One seed borrows its interval's spread from table 1."
)
SAFEGUARD = {"Safeguard acts": "{safeguard_rate:.1%} / {rival_safeguard_rate:.1%}"}
EXTRAS = {  # the further columns of an experiment, and what its note says of them
    "penalty": (
        {
            "Penalty's share": "{penalty_share_early:.2g} to {penalty_share_late:.2g}",
            "Training gradient": "{train_gradient_early:.3g} to {train_gradient_late:.3g}",
        },
        " The share is the norm of the penalty's gradient over that of the validation loss's, and the "
        "training gradient is the norm that the penalty acts on. Both go from the first third of training "
        "to the last.",
    ),
    "minimiser": (SAFEGUARD, ""),
    "cures": (
        SAFEGUARD
        | {
            "Validation (dB)": "{validation_psnr:.2f}",
            "Stairs without a gain": "{stairs_without_gain:.2g} / {rival_stairs_without_gain:.2g}",
        },
        " Validation is the PSNR after the last stair. Choose a cure by that and by the stairs, not by the "
        "test scores.",
    ),
    "spread": (
        SAFEGUARD | {"Spread (dB)": "{spread:.2f} / {rival_spread:.2f}"},
        " The spread is the sample standard deviation between seeds of the mean PSNR.",
    ),
}


def begun(results: Results, name: str) -> bool:
    """Whether the experiment has a result beyond the comparison that table 1 already makes."""
    return any(results.has(each.rows()) for each in ex.CONTESTS[name][1] if each.rival != ex.CONVENTIONAL)


def contests(results: Results, name: str) -> Sheet:
    """One line for each contest of the experiment that has results."""
    title, listed = ex.CONTESTS[name]
    lines = [_line(results, contest) for contest in listed if results.has(contest.rows())]
    columns, note = EXTRAS.get(name, ({}, ""))
    return Sheet(name, title, NOTE + note, lines, COLUMNS | columns)


def stairs(results: Results, method: str, repeats: list[int] | None = None) -> list[dict[int, float]]:
    """For each seed of a meta-learned T1 model, the validation PSNR after each stair, by its phases."""
    first = ex.TABLE1.rows(method)[0]
    names = (results.rows[first._replace(repeat=n)].model for n in repeats or results.repeats([first]))
    models = results.manifest["models"]
    return [{stair["phases"]: stair["psnr"] for stair in models[name]["stairs"]} for name in names]


def _stair_facts(results: Results, contest: Contest, repeats: list[int]) -> Line:
    own, rival = (
        [list(seed.values()) for seed in stairs(results, method, repeats)]
        for method in (contest.method, contest.rival)
    )
    return {
        "validation_psnr": np.mean([psnr[-1] for psnr in own]),
        "stairs_without_gain": np.mean([np.sum(np.diff(psnr) <= 0) for psnr in own]),
        "rival_stairs_without_gain": np.mean([np.sum(np.diff(psnr) <= 0) for psnr in rival]),
    }


def _line(results: Results, contest: Contest) -> Line:
    repeats, own = results.repeats(contest.rows()), contest.rows(contest.method)
    found = estimate(results, difference(own, contest.rival), lender=gain([ex.TABLE1]))
    verdict = rule.direction(*found.bounds, rule.NEGLIGIBLE)

    def by_seed(method: str, value: Callable[[Result], float | None]) -> np.ndarray:
        rows = [[row._replace(repeat=repeat) for row in contest.rows(method)] for repeat in repeats]
        return np.array([[value(results.rows[row]) for row in each] for each in rows], float).mean(1)

    def fact(method: str, key: str) -> float | None:
        mean = by_seed(method, lambda r: results.manifest["models"][r.model].get(key)).mean()
        return None if np.isnan(mean) else float(mean)

    sides = {"": contest.method, "rival_": contest.rival}
    psnr = {side: by_seed(method, lambda r: r.scores.psnr.mean()) for side, method in sides.items()}
    return {
        "method": contest.method,
        "rival": contest.rival,
        "masks": " ".join(contest.masks),
        "seeds": len(repeats),
        "psnr": psnr[""].mean(),
        **found.numbers(),
        "verdict": OUTCOMES.get(verdict, verdict),
        "slice_gradients": fact(contest.method, "slice_gradients"),
        "rival_gradients": fact(contest.rival, "slice_gradients"),
        **{key: fact(contest.method, key) for key in FACTS},
        **{f"{side}spread": psnr[side].std(ddof=1) if len(repeats) > 1 else None for side in sides},
        **{
            f"{side}safeguard_rate": by_seed(method, lambda r: r.safeguard_rate).mean()
            for side, method in sides.items()
        },
        **(_stair_facts(results, contest, repeats) if contest.method in (ex.ALL_STAIRS, *ex.CURES) else {}),
    }
