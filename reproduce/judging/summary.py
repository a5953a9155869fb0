"""The plain lines that end a command: what matches the paper, and what does not."""

import csv
import textwrap
from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, Table
from reproduce.experiments.trainings import PROFILES
from reproduce.judging import paper, rule
from reproduce.judging.effects import estimate, gain
from reproduce.judging.results import PUBLISHED, Line, Results
from reproduce.judging.sheets import WIDTH

NEAR = 1.0  # dB: a cell matches if it is this near the printed one, since the patients differ
SIZES = {rule.HOLDS: "that matches", rule.REFUTED: "that does not match"}


def summary(results: Results, tables: Sequence[Table], claims: Sequence[Line] = ()) -> str:
    """On these finished tables, and on the lines of the verdicts if they are given."""
    lines = [f"The paper prints {_pair(*(_printed(tables, method) for method in (META, CONVENTIONAL)))}."]
    for each in results.trainings:
        if finished := [table for table in tables if table in each.tables()]:
            lines.append(f"{each.title.capitalize()}: {' '.join(_against_paper(each, finished, claims))}")
    if results.manifest["demo"]:
        lines.append(
            "These are scores on phantoms, after a short training: they show that the program works, and no "
            "more. For BraTS scans, add --download, which fetches 7 GB, or --data with a folder of them."
        )
    longer = next(line for line in _lines("printed", "length") if line["method"] == f"{ex.META_LONGER}:8")
    published = (
        f"{PROFILES[name].title}, {_pair(*(_published(name, tables, each) for each in (META, CONVENTIONAL)))}"
        for name in ("printed", "cpu")
    )
    lines.append(
        f"Our published study on BraTS has: {'; '.join(published)}; and "
        f"{_published('cpu', tables, ex.ZERO_FILLING):.1f} dB for zero-filling. As printed, the baseline is "
        f"barely trained: at 8 times the length, the lead in table 1 is {float(longer['effect']):+.1f}."
    )
    return "In short\n" + "\n".join(
        textwrap.fill(f"- {line}", WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )


def _pair(meta: float, rival: float) -> str:
    return f"{meta:.1f} dB meta-learned and {rival:.1f} conventional, a lead of {meta - rival:+.1f}"


def _against_paper(results: Results, tables: Sequence[Table], claims: Sequence[Line]) -> Iterator[str]:
    """One training's sentences. Phantoms are not judged against the paper."""
    if both := [table for table in tables if table in results.tables(META, CONVENTIONAL)]:
        rows = ([row for table in both for row in table.rows(method)] for method in (META, CONVENTIONAL))
        yield _pair(*(fmean(map(results.mean_psnr, each)) for each in rows)) + "."
    elif results.manifest["pretrained"]:
        yield "there is no conventional rival, so no lead. To train both, leave out --pretrained and -o."
    if results.manifest["demo"]:
        return
    if both:
        lead = _printed(both, META) - _printed(both, CONVENTIONAL)
        size = rule.size(*estimate(results, gain(both), gain([ex.TABLE1])).bounds, lead)
        yield f"The paper's is {lead:+.1f}: {SIZES.get(size, 'to tell whether that matches, raise --seeds')}."
    cells = [row for table in tables for row in table.rows(META, CONVENTIONAL) if row in results.rows]
    gaps = np.array([results.mean_psnr(row) - paper.printed()[row]["psnr"] for row in cells])
    yield (
        f"{np.sum(abs(gaps) <= NEAR)} of {len(cells)} PSNR cells are within {NEAR:g} dB of the paper's, and "
        f"on average {abs(gaps.mean()):.1f} dB {'above' if gaps.mean() > 0 else 'below'}."
    )
    ours = [line for line in claims if line["training"] == results.title and line["effect"] is not None]
    for verdict in (rule.HOLDS, rule.EQUAL, rule.REFUTED, rule.UNCLEAR):
        if found := [
            f"{line['claim']}. {line['statement']}" for line in ours if line["direction"] == verdict
        ]:
            yield f"{'No difference' if verdict == rule.EQUAL else verdict.capitalize()}: {'; '.join(found)}."


def _printed(tables: Sequence[Table], method: str) -> float:
    return fmean(paper.printed()[row]["psnr"] for table in tables for row in table.rows(method))


def _lines(profile: str, name: str) -> Iterator[Line]:
    return csv.DictReader((PUBLISHED / profile / f"{name}.csv").read_text(encoding="utf-8").splitlines())


def _published(profile: str, tables: Sequence[Table], method: str) -> float:
    """A method's mean PSNR in our published tables."""
    lines = (line for table in tables for line in _lines(profile, table.name))
    return fmean(float(line["psnr"]) for line in lines if line["method"] == method)
