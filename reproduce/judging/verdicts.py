"""A verdict on each of the paper's six claims."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, fields

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, Row, Table
from reproduce.judging import paper
from reproduce.judging.bootstrap import (
    FAILS,
    HOLDS,
    UNCLEAR,
    Estimate,
    interval,
    resampled_means,
    seed_margin,
)
from reproduce.judging.results import CACHE, Line, Results
from reproduce.judging.sheets import Sheet

ROUNDING = 1e-5  # a relative rise of the energy that single precision explains
UNSEEN = (ex.TABLE2, ex.TABLE4)

Terms = dict[Row, float]  # an effect: a weighted sum of the mean PSNR of these rows
Effect = Callable[[Sequence[Table]], Terms]


def gain(tables: Sequence[Table]) -> Terms:
    """Meta-learning minus conventional training, averaged over the tables' masks."""
    rows = [row for table in tables for row in table.rows(META, CONVENTIONAL)]
    return {row: (2 if row.method == META else -2) / len(rows) for row in rows}


def extra_gain(tables: Sequence[Table]) -> Terms:
    """The gain at each table's lowest ratio minus that at its highest, averaged over the tables."""
    return {
        Row(table.contrast, table.masks[end], method): side * sign / len(tables)
        for table in tables
        for end, side in ((0, 1), (-1, -1))
        for method, sign in ((META, 1), (CONVENTIONAL, -1))
    }


def verdicts(results: Results) -> Sheet:
    lines = [
        _psnr_claim(results, 1, "Meta-learning wins on its training masks, T1", gain, [ex.TABLE1]),
        _psnr_claim(results, 1, "Meta-learning wins on its training masks, T2", gain, [ex.TABLE3]),
        _psnr_claim(results, 2, "It wins on unseen radial ratios", gain, UNSEEN),
        _time_claim(results),
        _psnr_claim(results, 3, "It wins on Cartesian masks", gain, [ex.TABLE5]),
        _weight_claim(results),
        _psnr_claim(results, 5, "The gain is larger at low ratios", extra_gain, ex.TABLES) | {"size": None},
        _convergence_claim(results),
    ]
    columns = {
        "Claim": "{claim}. {statement}",
        "Direction": "{direction}",
        "Printed size": "{size}",
        "Paper": "{paper:.2f} {unit}",
        "Ours": "{effect:.2f} {unit}",
        "95% over patients": "{low:.2f} to {high:.2f}",
        "95% over seeds": "± {seed_margin:.2f}",
        "Detail": "{detail}",
    }
    note = (
        "The direction holds if the effect is above zero, and the printed size if it reaches the paper's, by "
        "more than both intervals together. The interval over seeds comes from the repeats of table 1."
    )
    return Sheet("verdicts", "The paper's claims", note, lines, columns)


def _claim(number: int, statement: str, unit: str, printed: float | None = None) -> Line:
    """The line of a claim on which there are no results."""
    estimate = dict.fromkeys(field.name for field in fields(Estimate))
    verdict = {"direction": UNCLEAR, "size": None, "detail": "not run"}
    return {"claim": number, "statement": statement, "unit": unit, "paper": printed, **estimate, **verdict}


def _numbers(estimate: Estimate) -> Line:
    return {
        name: None if value is None or np.isnan(value) else value for name, value in asdict(estimate).items()
    }


def _psnr_claim(
    results: Results, number: int, statement: str, effect: Effect, tables: Sequence[Table]
) -> Line:
    run = [table for table in tables if table in results.tables(META, CONVENTIONAL)]
    terms = effect(run or tables)
    printed = sum(weight * paper.printed()[row]["psnr"] for row, weight in terms.items())
    line = _claim(number, statement, "dB", printed)
    if not run:
        return line | {"size": UNCLEAR}

    def repeats(terms: Terms) -> list[Terms]:
        shifted = ({row._replace(repeat=n): weight for row, weight in terms.items()} for n in ex.REPEATS)
        return list(filter(results.has, shifted))

    def value(terms: Terms) -> float:
        return sum(weight * results.psnr(row) for row, weight in terms.items())

    own, known = repeats(terms), repeats(effect([ex.TABLE1]))
    pooled = {row: weight / len(own) for each in own for row, weight in each.items()}
    samples = [
        weight
        * resampled_means(results.rows[row].scores.psnr, results.rows[row].patients, results.folder / CACHE)
        for row, weight in pooled.items()
    ]
    margin = seed_margin([value(each) for each in known], len(own)) if len(known) > 1 else None
    estimate = Estimate(value(pooled), *interval(np.sum(samples, axis=0)), margin)
    detail = f"{_names(run)}; {len(own)} seed{'s' * (len(own) > 1)}"
    verdict = {"direction": estimate.exceeds(0), "size": estimate.exceeds(printed), "detail": detail}
    return line | _numbers(estimate) | verdict


def _time_claim(results: Results) -> Line:
    line = _claim(2, "Adapting takes about half the training time", "saved", 0.5)
    run = [table for table in UNSEEN if table in results.tables(META, CONVENTIONAL)]
    if not run:
        return line | {"size": UNCLEAR}
    models = results.manifest["models"]
    adapted, trained = (
        {results.rows[row].model for table in run for row in table.rows(method)}
        for method in (META, CONVENTIONAL)
    )
    adapting, training, shared = (
        sum(models[name]["cpu_seconds"] for name in names)
        for names in (adapted, trained, {models[name]["source"] for name in adapted})
    )
    saved = 1 - adapting / training
    exact = Estimate(saved, saved, saved)
    detail = f"CPU time of {adapting:.0f} s against {training:.0f} s, after {shared:.0f} s of meta-learning"
    return line | {
        "effect": saved,
        "direction": exact.exceeds(0),
        "size": exact.exceeds(0.5),
        "detail": detail,
    }


def _weight_claim(results: Results) -> Line:
    """No test patient enters a weight, so the verdict asks that all tables agree."""
    run = results.tables()
    printed = [
        [paper.printed()[row]["task_weight"] for row in table.rows(META)] for table in run or ex.TABLES
    ]
    statement, unit = "The task weight falls as the ratio rises", "lower"
    line = _claim(4, statement, unit, float(np.mean([weights[0] - weights[-1] for weights in printed])))
    if not run:
        return line
    ours = [np.array([results.rows[row].weight for row in table.rows(META)]) for table in run]
    falls, steps = np.array([w[0] - w[-1] for w in ours]), np.concatenate([np.diff(w) for w in ours])
    direction = HOLDS if (steps < 0).all() else FAILS if (falls <= 0).all() else UNCLEAR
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
        bound = traces.energy + m * traces.epsilon
        rises += int(np.sum(~(np.diff(bound) <= ROUNDING * np.abs(traces.energy[:, :-1]))))  # NaN counts
        steps += int(np.isin(traces.branch, ("learned", "safeguard")).sum())
        decades.append(np.log10(traces.gradient_norm[:, traces.trained_phases] / traces.gradient_norm[:, -1]))
    falls = np.mean(decades, axis=0)  # one for each patient
    samples = resampled_means(falls, np.arange(len(falls)), results.folder / CACHE)
    estimate = Estimate(falls.mean(), *interval(samples))
    detail = f"fall of the gradient norm past the trained phases; the energy rose in {rises} of {steps} steps"
    return (
        line | _numbers(estimate) | {"direction": FAILS if rises else estimate.exceeds(0), "detail": detail}
    )


def _names(tables: Sequence[Table]) -> str:
    return f"table{'s' * (len(tables) > 1)} {', '.join(str(table.number) for table in tables)}"
