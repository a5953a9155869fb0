"""The paper's five tables, and the tables that explain them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import Row, Table
from reproduce.judging import paper
from reproduce.judging.contests import begun, contests
from reproduce.judging.results import Line, Results
from reproduce.judging.sheets import Sheet

MASK = {"Contrast": "{contrast}", "Mask": "{mask} {ratio_percent}%"}


def sheets(results: Results) -> list[Sheet]:
    """Every table that these results fill."""
    begun_tables = (table for table in ex.TABLES if any(table in each.tables() for each in results.trainings))
    tables, own = [_paper_table(results, table) for table in begun_tables], results.own
    extras = [_ablations(own), _seeds(results), _convergence(own), _limit(own), _compute(results)]
    extras += [contests(own, name) for name in ex.CONTESTS if begun(own, name)]
    return [sheet for sheet in (*tables, *extras) if sheet.lines]


def comparison(results: Results) -> Sheet:
    """Our value beside each printed cell."""
    lines = []
    for each, table, row in _scored(results, ex.TABLES, ex.CONVENTIONAL, ex.META):
        ours, where = _mean_line(each, row), {"table": table.number, "training": each.title, **identity(row)}
        for name, theirs in paper.printed()[row].items():
            suspect = name.startswith("nmse") and paper.nmse_is_suspect(row)
            values = {"ours": ours[name], "paper": theirs, "difference": ours[name] - theirs}
            lines.append(
                where | {"cell": name, **values, "flag": "disagrees with its PSNR" if suspect else None}
            )
    columns = {
        "Table": "{table}",
        "Training": "{training}",
        **MASK,
        "Method": "{method}",
        "Cell": "{cell}",
        "Ours": "{ours:.4f}",
        "Paper": "{paper:.4f}",
        "Difference": "{difference:+.4f}",
        "The printed cell": "{flag}",
    }
    note = f"{results.about} Our patients and masks are not the paper's, so its cells compare only roughly."
    return Sheet(results, "comparison", "Our results against the paper's, cell by cell", note, lines, columns)


def side_by_side(results: Results, other: Results) -> Sheet:
    """The paper's PSNR beside that of each training in two folders."""
    columns = {"Table": "{table}", "Mask": MASK["Mask"], "Method": "{method}", "The paper": "{paper:.2f}"}
    folders = {"other": other.trainings, "ours": results.trainings}
    sides = {
        side + "_printed" * n: each for side, views in folders.items() for n, each in enumerate(views[::-1])
    }
    columns |= {
        f"{each.title} ({name})": f"{{{name}:.2f}} ({{{name}_seeds:d}})" for name, each in sides.items()
    }
    lines = []
    for _, table, row in _scored(results.own, other.tables(), ex.CONVENTIONAL, ex.META, ex.ZERO_FILLING):
        line = {"table": table.number, **identity(row), "paper": paper.printed().get(row, {}).get("psnr")}
        for name, each in sides.items():
            seeds = len(each.repeats([row]))
            line |= {name: each.mean_psnr(row) if seeds else None, f"{name}_seeds": seeds}
        lines.append(line)
    note = f"Mean PSNR in dB, with the number of seeds in brackets. {other.about} {results.about}"
    return Sheet(results, "side-by-side", "The paper, and several ways of training", note, lines, columns)


def _scored(results: Results, tables: Sequence[Table], *methods: str) -> list[tuple[Results, Table, Row]]:
    """The rows of these methods that have results: table by table, and then training by training."""
    pairs = product(tables, results.trainings)
    return [(each, table, row) for table, each in pairs for row in table.rows(*methods) if row in each.rows]


def identity(row: Row) -> Line:
    """The columns that name a row in the paper's tables."""
    return {"contrast": row.contrast, "mask": row.family, "ratio_percent": row.percent, "method": row.method}


def _line(results: Results, row: Row) -> Line:
    result = results.rows[row]
    return {
        **identity(row),
        **result.scores.summary(),
        "task_weight": result.weight if result.model and row.method != ex.CONVENTIONAL else None,
        "safeguard_rate": result.safeguard_rate,
    }


def _mean_line(results: Results, row: Row) -> Line:
    """A row's line, with each score and weight as the mean over its seeds."""
    first, *_ = lines = [_line(results, row._replace(repeat=repeat)) for repeat in results.repeats([row])]
    measured = (name for name in first if name not in identity(row) and first[name] is not None)
    return first | {name: float(np.mean([line[name] for line in lines])) for name in measured}


def _paper_table(results: Results, table: Table) -> Sheet:
    """The paper's two methods under each training, and then the baselines."""
    trained = _scored(results, [table], ex.CONVENTIONAL, ex.META, ex.ADAPTABLE)
    lines = [
        _mean_line(each, row)
        | {"tv_weight": each.rows[row].weight if row.method == ex.TOTAL_VARIATION else None}
        | {f"paper_{name}": paper.printed().get(row, {}).get(name) for name in ("psnr", "ssim")}
        | {"seeds": len(each.repeats([row])) if each.rows[row].model else None}
        | {"training": None if row.method in ex.BASELINES else each.title}
        for each, _, row in trained + _scored(results.own, [table], *ex.BASELINES)
    ]
    columns = {
        "Training": "{training}",
        "Mask": MASK["Mask"],
        "Method": "{method}",
        "PSNR (dB)": "{psnr:.2f} ± {psnr_std:.2f}",
        "Paper": "{paper_psnr:.2f}",
        "SSIM": "{ssim:.3f} ± {ssim_std:.3f}",
        "NMSE": "{nmse:.5f} ± {nmse_std:.5f}",
        "Weight": "{task_weight:.3g}",
        "Seeds": "{seeds:d}",
    }
    note = (
        f"{results.about} Mean ± standard deviation over the test slices, each averaged over the seeds. The "
        f"column Paper is the PSNR of paper_tables/{table.name}.csv, on the paper's own BraTS patients."
    )
    if results.manifest["demo"]:
        note += " Phantoms score otherwise than scans, so compare the order of the methods, not their level."
    if any(line["method"] == ex.ADAPTABLE for line in lines):
        note += f" The method {ex.ADAPTABLE} is our variant, and not the paper's."
    return Sheet(results, table.name, f"Table {table.number}: {table.title}", note, lines, columns)


def _ablations(results: Results) -> Sheet:
    lines = []
    for row in ex.ABLATIONS:
        full = row._replace(method=ex.META)
        if row != full and results.has([row, full]):
            lines.append(_line(results, row) | {"psnr_change": results.psnr(row) - results.psnr(full)})
    columns = {
        "Ablation": "{method}",
        **MASK,
        "PSNR (dB)": "{psnr:.2f}",
        "Change (dB)": "{psnr_change:+.2f}",
        "Weight": "{task_weight:.3f}",
        "Safeguard acts": "{safeguard_rate:.1%}",
    }
    note = "The change is from the meta-learned model's PSNR on the same mask."
    return Sheet(
        results, "ablations", "Ablations", note, sorted(lines, key=lambda line: line["method"]), columns
    )


def _seeds(results: Results) -> Sheet:
    every, lines = sorted({row.repeat for row in results.rows}), []
    for each, _, row in _scored(results, ex.TABLES, ex.CONVENTIONAL, ex.META):
        psnr = {repeat: each.psnr(row._replace(repeat=repeat)) for repeat in each.repeats([row])}
        if len(values := np.array(list(psnr.values()))) > 1:
            spread = {"psnr_mean": values.mean(), "psnr_std": values.std(ddof=1), "training": each.title}
            lines.append(identity(row) | {f"psnr_{repeat}": psnr.get(repeat) for repeat in every} | spread)
    first = results.manifest["settings"]["meta"]["seed"]
    columns = {
        "Training": "{training}",
        **MASK,
        "Method": "{method}",
        **{f"Seed {first + repeat}": f"{{psnr_{repeat}:.2f}}" for repeat in every},
        "All": "{psnr_mean:.2f} ± {psnr_std:.2f}",
    }
    note = "Mean PSNR in dB ± the sample standard deviation between seeds. Patients and masks are fixed."
    return Sheet(results, "seeds", "Each training seed", note, lines, columns)


def _convergence(results: Results) -> Sheet:
    lines = []
    for row, traces in results.traces.items():
        t = traces.trained_phases
        past = traces.branch[:, t + 1 :]
        past = past[np.isin(past, ("learned", "safeguard"))]
        lines.append(
            identity(row)
            | {
                "trained_phases": t,
                "phases": traces.energy.shape[1] - 1,
                "safeguard_trained": np.mean(traces.branch[:, 1 : t + 1] == "safeguard"),
                "safeguard_past": np.mean(past == "safeguard") if past.size else None,
                "stalled": int((traces.branch == "stalled").any(axis=1).sum()),
                "slices": len(traces.branch),
                "gradient_trained": np.median(traces.gradient_norm[:, t]),
                "gradient_last": np.median(traces.gradient_norm[:, -1]),
                "psnr_trained": traces.psnr[:, t].mean(),
                "psnr_last": traces.psnr[:, -1].mean(),
            }
        )
    columns = {
        "Mask": MASK["Mask"],
        "Phases": "{trained_phases:d} / {phases:d}",
        "Safeguard, trained": "{safeguard_trained:.1%}",
        "Safeguard, past": "{safeguard_past:.1%}",
        "Slices that stalled": "{stalled:d} of {slices:d}",
        "Gradient norm": "{gradient_trained:.2g} / {gradient_last:.2g}",
        "PSNR (dB)": "{psnr_trained:.2f} / {psnr_last:.2f}",
    }
    note = (
        "The T1 meta-learned model on one slice each of a few test patients. A pair gives the last trained "
        "phase, then the last of all. The safeguard's columns give the share of steps in which it acts. "
        "A slice stalls, and stops, when single precision hides every further descent."
    )
    return Sheet(results, "convergence", "Running past the trained phases", note, lines, columns)


def _limit(results: Results) -> Sheet:
    lines = []
    for row, traces in results.limits.items():
        network, (epsilon,) = results.manifest["settings"]["meta"]["network"], traces.epsilon
        lines.append(
            identity(row)
            | {
                "phases": len(epsilon) - 1,
                "epsilon_first": epsilon[0],
                "epsilon_last": epsilon[-1],
                "shrinks": int(np.sum(np.diff(epsilon) < 0)),
                "stopped": "yes" if network["sigma"] * epsilon[-1] < network["epsilon_tol"] else "no",
                "largest_change": np.diff(traces.bound(ex.LIMIT_SIDE**2)).max(),
                "gradient_first": traces.gradient_norm[0, 0],
                "gradient_last": traces.gradient_norm[0, -1],
            }
        )
    columns = {
        "Mask": MASK["Mask"],
        "Phases": "{phases:d}",
        "Smoothing": "{epsilon_first:.1e} / {epsilon_last:.1e}",
        "Shrinks": "{shrinks:d}",
        "Stopped by the rule": "{stopped}",
        "Largest change": "{largest_change:+.0e}",
        "Gradient norm": "{gradient_first:.1e} / {gradient_last:.1e}",
    }
    note = (
        f"The T1 meta-learned model on the central {ex.LIMIT_SIDE} by {ex.LIMIT_SIDE} pixels of the typical "
        "slice. A pair gives the start, then the end. The change is that in one phase of the energy plus the "
        "smoothing of all pixels, which the proof says is never positive."
    )
    return Sheet(results, "limit", "Running to the stopping rule, in double precision", note, lines, columns)


def _compute(results: Results) -> Sheet:
    fields = ("phases", "slice_gradients", "cpu_seconds", "seconds")
    models = sorted(results.manifest["models"].items())
    lines = [
        {"model": name} | {key: facts[key] for key in fields} for name, facts in models if "seconds" in facts
    ]
    columns = {
        "Model": "{model}",
        "Phases": "{phases:d}",
        "Slice gradients": "{slice_gradients:,}",
        "CPU time (s)": "{cpu_seconds:.1f}",
        "Wall time (s)": "{seconds:.1f}",
    }
    note = "An adaptation's line leaves out the model that it starts from."
    return Sheet(results, "compute", "The compute that each model used", note, lines, columns)
