"""The paper's five tables, and the tables that explain them."""

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import Row, Table
from reproduce.judging import paper
from reproduce.judging.results import Line, Results
from reproduce.judging.sheets import Sheet

MASK = {"Contrast": "{contrast}", "Mask": "{mask} {ratio_percent}%"}


def sheets(results: Results) -> list[Sheet]:
    """Every table that these results fill."""
    tables = [_paper_table(results, table) for table in results.tables()]
    extras = [_ablations(results), _seeds(results), _convergence(results), _compute(results)]
    return [sheet for sheet in (*tables, *extras) if sheet.lines]


def comparison(results: Results) -> Sheet:
    """Our value beside each printed cell."""
    lines = []
    for table in results.tables():
        for row in filter(results.rows.__contains__, table.rows(ex.CONVENTIONAL, ex.META)):
            ours = _line(results, row)
            for name, theirs in paper.printed()[row].items():
                suspect = name.startswith("nmse") and paper.nmse_is_suspect(row)
                values = {"ours": ours[name], "paper": theirs, "difference": ours[name] - theirs}
                flag = "disagrees with its PSNR" if suspect else None
                lines.append({"table": table.number, **identity(row), "cell": name, **values, "flag": flag})
    columns = {
        "Table": "{table}",
        **MASK,
        "Method": "{method}",
        "Cell": "{cell}",
        "Ours": "{ours:.4f}",
        "Paper": "{paper:.4f}",
        "Difference": "{difference:+.4f}",
        "The printed cell": "{flag}",
    }
    note = "The paper's patients and masks are not published, so its cells compare only roughly."
    return Sheet("comparison", "Our results against the paper's, cell by cell", note, lines, columns)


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


def _paper_table(results: Results, table: Table) -> Sheet:
    lines = [
        _line(results, row)
        | {"tv_weight": results.rows[row].weight if row.method == ex.TOTAL_VARIATION else None}
        | {f"paper_{name}": paper.printed().get(row, {}).get(name) for name in ("psnr", "ssim")}
        for row in table.rows()
        if row in results.rows
    ]
    columns = {
        "Mask": MASK["Mask"],
        "Method": "{method}",
        "PSNR (dB)": "{psnr:.2f} ± {psnr_std:.2f}",
        "SSIM": "{ssim:.3f} ± {ssim_std:.3f}",
        "NMSE": "{nmse:.5f} ± {nmse_std:.5f}",
        "Weight": "{task_weight:.3f}",
        "Paper's PSNR": "{paper_psnr:.2f}",
    }
    note = (
        "Mean ± standard deviation over the test slices. The last column is as printed, on the paper's data."
    )
    return Sheet(table.name, f"Table {table.number}: {table.title}", note, lines, columns)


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
    return Sheet("ablations", "Ablations", note, sorted(lines, key=lambda line: line["method"]), columns)


def _seeds(results: Results) -> Sheet:
    lines = []
    for row in ex.TABLE1.rows(ex.CONVENTIONAL, ex.META) if results.has(ex.SEEDS) else []:
        psnr = {f"psnr_{repeat}": results.psnr(row._replace(repeat=repeat)) for repeat in ex.REPEATS}
        values = np.array(list(psnr.values()))
        lines.append(identity(row) | psnr | {"psnr_mean": values.mean(), "psnr_std": values.std(ddof=1)})
    first = results.manifest["settings"]["meta"]["seed"]
    columns = {
        "Mask": MASK["Mask"],
        "Method": "{method}",
        **{f"Seed {first + repeat}": f"{{psnr_{repeat}:.2f}}" for repeat in ex.REPEATS},
        "All": "{psnr_mean:.2f} ± {psnr_std:.2f}",
    }
    note = "Mean PSNR in dB ± the sample standard deviation between seeds. Patients and masks are fixed."
    return Sheet("seeds", "Table 1 with other training seeds", note, lines, columns)


def _convergence(results: Results) -> Sheet:
    lines = []
    for row, traces in results.traces.items():
        t = traces.trained_phases
        past = traces.branch[:, t + 1 :]
        past = past[past != "stopped"]
        lines.append(
            identity(row)
            | {
                "trained_phases": t,
                "phases": traces.energy.shape[1] - 1,
                "safeguard_trained": np.mean(traces.branch[:, 1 : t + 1] == "safeguard"),
                "safeguard_past": np.mean(past == "safeguard") if past.size else None,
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
        "Gradient norm": "{gradient_trained:.2g} / {gradient_last:.2g}",
        "PSNR (dB)": "{psnr_trained:.2f} / {psnr_last:.2f}",
    }
    note = (
        "The T1 meta-learned model on one slice each of a few test patients. A pair gives the last trained "
        "phase, then the last of all. The safeguard's columns give the share of steps in which it acts."
    )
    return Sheet("convergence", "Running past the trained phases", note, lines, columns)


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
    note = (
        "An adaptation's line leaves out the model that it starts from. Wall time depends on what else ran."
    )
    return Sheet("compute", "The compute that each model used", note, lines, columns)
