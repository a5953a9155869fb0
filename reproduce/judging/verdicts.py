"""A verdict on each of the paper's six claims."""

from collections.abc import Callable, Sequence

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, Row, Table
from reproduce.judging import paper, rule
from reproduce.judging.bootstrap import Estimate, interval, resampled_means
from reproduce.judging.effects import Terms, estimate, gain
from reproduce.judging.results import Line, Results
from reproduce.judging.rule import HOLDS, REFUTED, UNCLEAR
from reproduce.judging.sheets import Sheet

ROUNDING = 1e-5  # a relative rise of the energy that single precision explains
UNSEEN = (ex.TABLE2, ex.TABLE4)

Effect = Callable[[Sequence[Table]], Terms]


def extra_gain(tables: Sequence[Table]) -> Terms:
    """The gain at each table's lowest ratio minus that at its highest, averaged over the tables."""
    return {
        Row(table.contrast, table.masks[end], method): side * sign / len(tables)
        for table in tables
        for end, side in ((0, 1), (-1, -1))
        for method, sign in ((META, 1), (CONVENTIONAL, -1))
    }


def _claims(results: Results) -> list[Line]:
    return [
        _psnr_claim(results, 1, "Meta-learning wins on its training masks, T1", gain, [ex.TABLE1]),
        _psnr_claim(results, 1, "Meta-learning wins on its training masks, T2", gain, [ex.TABLE3]),
        _psnr_claim(results, 2, "It wins on unseen radial ratios", gain, UNSEEN),
        _time_claim(results),
        _psnr_claim(results, 3, "It wins on Cartesian masks", gain, [ex.TABLE5]),
        _weight_claim(results, "radial", ex.TABLES[:4]),
        _weight_claim(results, "Cartesian", [ex.TABLE5]),
        _psnr_claim(results, 5, "The gain is larger at low ratios", extra_gain, ex.TABLES) | {"size": None},
        _convergence_claim(results),
    ]


def verdicts(results: Results) -> Sheet:
    lines = [line | {"training": each.title} for each in results.trainings for line in _claims(each)]
    columns = {
        "Claim": "{claim}. {statement}",
        "Training": "{training}",
        "Direction": "{direction}",
        "Printed size": "{size}",
        "Paper": "{paper:.2f} {unit}",
        "Ours": "{effect:.2f} {unit}",
        "95% interval": "{lowest:.2f} to {highest:.2f}",
        "Over patients alone": "{low:.2f} to {high:.2f}",
        "Detail": "{detail}",
    }
    note = (
        f"{results.about} "
        f"The direction is equal if the 95% interval lies within ±{rule.NEGLIGIBLE} dB. Otherwise it holds "
        "if the interval lies above zero, and is refuted if below. The printed size is refuted if the "
        "interval lies below it. It holds if the interval lies above it, or contains it and is no wider than "
        f"±{rule.PRECISE} dB."
    )
    return Sheet(results, "verdicts", "The paper's claims", note, lines, columns)


def _claim(number: int, statement: str, unit: str, printed: float | None = None) -> Line:
    """The line of a claim on which there are no results."""
    verdict = {"direction": UNCLEAR, "size": None, "detail": "not run"}
    line = {"claim": number, "statement": statement, "unit": unit, "paper": printed}
    return line | Estimate().numbers() | verdict


def _psnr_claim(
    results: Results, number: int, statement: str, effect: Effect, tables: Sequence[Table]
) -> Line:
    run = [table for table in tables if table in results.tables(META, CONVENTIONAL)]
    terms = effect(run or tables)
    printed = sum(weight * paper.printed()[row]["psnr"] for row, weight in terms.items())
    line = _claim(number, statement, "dB", printed)
    if not run:
        return line | {"size": UNCLEAR}
    found, seeds = estimate(results, terms, lender=effect([ex.TABLE1])), len(results.repeats(terms))
    spread = "whose spread is unknown: run seeds" if np.isnan(found.seed_margin) else "with table 1's spread"
    direction = rule.direction(*found.bounds, rule.NEGLIGIBLE)
    detail = f"{_names(run)}; {f'{seeds} seeds' if seeds > 1 else f'1 seed, {spread}'}"
    verdict = {"direction": direction, "size": rule.size(*found.bounds, printed), "detail": detail}
    return line | found.numbers() | verdict


def _time_claim(results: Results) -> Line:
    line = _claim(2, "Adapting takes about half the training time", "saved", 0.5)
    run = [table for table in UNSEEN if table in results.tables(META, CONVENTIONAL)]
    if not run:
        return line | {"size": UNCLEAR}
    models = results.manifest["models"]
    repeats = results.repeats(gain(run))
    adapted, trained = (
        {results.rows[row].model for n in repeats for table in run for row in table.rows(method, repeat=n)}
        for method in (META, CONVENTIONAL)
    )
    adapting, training, shared = (
        sum(models[name]["cpu_seconds"] for name in names) / len(repeats)
        for names in (adapted, trained, {models[name]["source"] for name in adapted})
    )
    saved = 1 - adapting / training
    detail = f"{adapting:.0f} CPU s a seed against {training:.0f} s, after {shared:.0f} s of meta-learning"
    return line | {
        "effect": saved,
        "direction": rule.direction(saved, saved),
        "size": HOLDS if saved >= 0.5 else REFUTED,
        "detail": detail,
    }


def _weight_claim(results: Results, family: str, tables: Sequence[Table]) -> Line:
    """No test patient enters a weight, so the verdict asks that all tables and seeds agree."""
    run = [table for table in tables if table in results.tables()]
    printed = [[paper.printed()[row]["task_weight"] for row in table.rows(META)] for table in run or tables]
    statement, unit = f"The task weight falls as the ratio rises, {family} masks", "lower"
    line = _claim(4, statement, unit, float(np.mean([weights[0] - weights[-1] for weights in printed])))
    if not run:
        return line
    ours = [  # an array (seeds, masks) for each table
        np.array(
            [
                [results.rows[row].weight for row in table.rows(META, repeat=repeat)]
                for repeat in results.repeats(table.rows(META))
            ]
        )
        for table in run
    ]
    falls = np.array([np.mean(w[:, 0] - w[:, -1]) for w in ours])
    steps = np.concatenate([np.diff(w).ravel() for w in ours])
    direction = HOLDS if (steps < 0).all() else REFUTED if (falls <= 0).all() else UNCLEAR
    detail = f"{_names(run)}; it falls at {np.sum(steps < 0)} of {steps.size} steps"
    return line | {"effect": falls.mean(), "direction": direction, "detail": detail}


def _convergence_claim(results: Results) -> Line:
    """The proof's two consequences: φ_ε + mε never rises, and ‖∇φ_ε‖ goes on falling."""
    line = _claim(6, "The network inherits the algorithm's convergence", "decades")
    if not results.traces:
        return line
    m = np.prod(results.manifest["settings"]["meta"]["data"]["crop"])
    rises = steps = 0
    decades = []
    for traces in results.traces.values():
        rises += int(np.sum(~(np.diff(traces.bound(m)) <= ROUNDING * abs(traces.energy[:, :-1]))))  # or NaN
        steps += int(np.isin(traces.branch, ("learned", "safeguard")).sum())
        decades.append(np.log10(traces.gradient_norm[:, traces.trained_phases] / traces.gradient_norm[:, -1]))
    falls = np.mean(decades, axis=0)  # one for each patient
    samples = resampled_means(falls, np.arange(len(falls)))
    found = Estimate(falls.mean(), *interval(samples), 0.0)  # the proof is about any weights, so any seed
    detail = f"fall of the gradient norm past the trained phases; the energy rose in {rises} of {steps} steps"
    direction = REFUTED if rises else rule.direction(*found.bounds)
    return line | found.numbers() | {"direction": direction, "detail": detail}


def _names(tables: Sequence[Table]) -> str:
    return f"table{'s' * (len(tables) > 1)} {', '.join(str(table.number) for table in tables)}"
