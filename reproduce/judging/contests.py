"""The tables of the experiments that set one method against another, seed by seed."""

from collections.abc import Callable

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import Contest
from reproduce.judging import rule
from reproduce.judging.effects import difference, estimate, gain
from reproduce.judging.results import Line, Result, Results
from reproduce.judging.sheets import Sheet, fields

OUTCOMES = {rule.HOLDS: "better", rule.REFUTED: "worse"}
COLUMNS = {
    "Method": "{method}",
    "Against": "{rival}",
    "Masks": "{masks}",
    "Seeds": "{seeds:d}",
    "PSNR (dB)": "{psnr:.2f}",
    "Lead (dB)": "{effect:+.2f}",
    "95% interval": "{lowest:+.2f} to {highest:+.2f}",
    "Verdict": "{verdict}",
    "Slice gradients": "{slice_gradients:,.0f} / {rival_slice_gradients:,.0f}",
}
NOTE = (
    "Means over masks and seeds. A pair gives the method, then its rival. Slice gradients are those of one "
    "model, without the model that it starts from. One seed borrows its interval's spread from table 1."
)
SAFEGUARD = {"Safeguard acts": "{safeguard_rate:.1%} / {rival_safeguard_rate:.1%}"}
STAIRS = (
    SAFEGUARD
    | {
        "Validation (dB)": "{validation_psnr:.2f} / {rival_validation_psnr:.2f}",
        "Stairs without a gain": "{stairs_without_gain:.2g} / {rival_stairs_without_gain:.2g}",
    },
    " Validation is the PSNR after the last stair. Choose by that and by the stairs, not by the test scores.",
)
EXTRAS = {  # the further columns of an experiment, and what its note says of them
    "diverse": (
        {"Data": "{contrasts}", "Test patients": "{patients:.0f}", "Over seeds alone": "±{seed_margin:.2f}"},
        " Adapting fits the task weight alone. It, fine-tuning and training from scratch take gradients "
        "through as many phases in all; the meta-learning is not counted. With fewer than three test "
        "patients there is no verdict.",
    ),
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
    "adaptable": (
        {"Contrasts": "{contrasts}", "CPU time (s)": "{cpu_seconds:.0f} / {rival_cpu_seconds:.0f}"},
        " In the first line one model serves the masks of four rivals. In the others it is adapted. Times "
        "compare only if both sides ran on one machine.",
    ),
    **dict.fromkeys(("cures", "readings"), STAIRS),
    "length": (SAFEGUARD, ""),
    "spread": (
        SAFEGUARD | {"Spread (dB)": "{spread:.2f} / {rival_spread:.2f}"},
        " The spread is the sample standard deviation between seeds of the mean PSNR.",
    ),
}

# What a column can ask of a row's result and its model's record. Any other name is read from the record.
MEASURES: dict[str, Callable[[Result, Line], float | None]] = {
    **dict.fromkeys(("psnr", "spread"), lambda result, _: result.scores.psnr.mean()),
    "patients": lambda result, _: len(set(result.patients)),
    "safeguard_rate": lambda result, _: result.safeguard_rate,
    "validation_psnr": lambda _, model: model["stairs"][-1]["psnr"],
    "stairs_without_gain": lambda _, model: sum(np.diff([each["psnr"] for each in model["stairs"]]) <= 0),
}


def begun(results: Results, name: str) -> bool:
    """Whether the experiment has a result beyond the comparison that table 1 already makes."""
    return any(
        results.has(each.rows()) for each in ex.CONTESTS[name][1] if each[:2] != (ex.META, ex.CONVENTIONAL)
    )


def contests(results: Results, name: str) -> Sheet:
    """One line for each contest of the experiment that has results."""
    title, listed = ex.CONTESTS[name]
    extras, note = EXTRAS.get(name, ({}, ""))
    columns = COLUMNS | extras
    lines = [_line(results, contest, columns) for contest in listed if results.has(contest.rows())]
    return Sheet(results, name, title, NOTE + note, lines, columns)


def _line(results: Results, contest: Contest, columns: dict[str, str]) -> Line:
    """The verdict, and whatever else the columns ask of either side."""
    found = estimate(results, difference(contest.rows(contest.method), contest.rival), gain([ex.TABLE1]))
    verdict = rule.direction(*found.bounds, rule.NEGLIGIBLE)
    line: Line = {
        "method": contest.method,
        "rival": contest.rival,
        "masks": " ".join(contest.masks),
        "contrasts": " ".join(contest.contrasts),
        "seeds": len(results.repeats(contest.rows())),
        **found.numbers(),
        "verdict": OUTCOMES.get(verdict, verdict),
    }
    for name in fields("".join(columns.values())):
        if name not in line:
            method = contest.rival if name.startswith("rival_") else contest.method
            line[name] = _measure(results, contest, method, name.removeprefix("rival_"))
    return line


def _measure(results: Results, contest: Contest, method: str, name: str) -> float | None:
    """The mean over the masks and the seeds that both sides have, or the "spread" of PSNR between those."""
    read = MEASURES.get(name, lambda _, model: model.get(name))
    seeds = (
        [results.rows[row._replace(repeat=repeat)] for row in contest.rows(method)]
        for repeat in results.repeats(contest.rows())
    )
    models = results.manifest["models"]
    by_seed = np.array([[read(each, models[each.model]) for each in seed] for seed in seeds], float).mean(1)
    if name == "spread":
        return float(by_seed.std(ddof=1)) if len(by_seed) > 1 else None
    return None if np.isnan(by_seed).any() else float(by_seed.mean())
