"""The plain lines that end a command: what matches the paper, what does not, and why."""

import csv
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from reproduce import experiments as ex
from reproduce.experiments import CONVENTIONAL, META, ZERO_FILLING, Table
from reproduce.judging import paper, rule
from reproduce.judging.effects import estimate, gain
from reproduce.judging.results import PUBLISHED, Line, Results
from reproduce.judging.sheets import WIDTH

NEAR = 1.0  # dB: a cell matches if it is this near the printed one, since the patients differ


def summary(results: Results, tables: Sequence[Table], claims: Sequence[Line] = ()) -> str:
    """On these finished tables, and on the lines of the verdicts if they are given."""
    if results.manifest["demo"]:
        lines = [*_on_phantoms(tables), *_missing_rival(results, tables)]
    else:
        lines = [_cells(results, tables), *_lead(results, tables), *_claims(claims)]
        lines += [_why(tables), *_missing_rival(results, tables)]
    return "In short\n" + "\n".join(
        textwrap.fill(f"- {line}", WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )


def _on_phantoms(tables: Sequence[Table]) -> Iterator[str]:
    yield (
        "These are scores on phantoms. They show that the program works, but cannot rank the two trained "
        "methods: after so short a training, another seed can move a score by more than they differ."
    )
    yield "For BraTS scans, add --download, which fetches 7 GB, or --data with a folder of them."
    meta, conventional, tv, zero_filled = (
        _published("cpu", tables, method) for method in (META, CONVENTIONAL, ex.TOTAL_VARIATION, ZERO_FILLING)
    )
    yield (
        f"There our published study has {meta:.1f} dB for meta-learning, {conventional:.1f} for conventional "
        f"training, {tv:.1f} for total variation and {zero_filled:.1f} for zero-filling. So meta-learning "
        f"leads by {meta - conventional:+.1f} dB, where the paper prints {_printed_lead(tables):+.1f}."
    )


def _cells(results: Results, tables: Sequence[Table]) -> str:
    rows = [row for table in tables for row in table.rows(META, CONVENTIONAL) if row in results.rows]
    gaps = np.array([results.mean_psnr(row) - paper.printed()[row]["psnr"] for row in rows])
    side = "above" if gaps.mean() > 0 else "below"
    return (
        f"{np.sum(abs(gaps) <= NEAR)} of {len(rows)} PSNR cells match the printed ones within {NEAR:g} dB. "
        f"On average these are {abs(gaps.mean()):.1f} dB {side} the paper's."
    )


def _lead(results: Results, tables: Sequence[Table]) -> Iterator[str]:
    if both := [table for table in tables if table in results.tables(META, CONVENTIONAL)]:
        found, printed = estimate(results, gain(both), gain([ex.TABLE1])), _printed_lead(both)
        verdicts = {rule.HOLDS: "That matches.", rule.REFUTED: "That does not match."}
        verdict = verdicts.get(
            rule.size(*found.bounds, printed), "To tell whether that matches, raise --seeds."
        )
        yield (
            f"Meta-learning leads conventional training by {found.effect:+.2f} dB, and in the paper by "
            f"{printed:+.2f}. {verdict}"
        )


def _claims(claims: Sequence[Line]) -> Iterator[str]:
    for verdict in (rule.HOLDS, rule.EQUAL, rule.REFUTED, rule.UNCLEAR):
        if lines := [
            f"{line['claim']}. {line['statement']}" for line in claims if line["direction"] == verdict
        ]:
            yield f"{'No difference' if verdict == rule.EQUAL else verdict.capitalize()}: {'; '.join(lines)}."


def _why(tables: Sequence[Table]) -> str:
    printed = np.mean([paper.printed()[row]["psnr"] for table in tables for row in table.rows(META)])
    meta, conventional = (_published("released", tables, method) for method in (META, CONVENTIONAL))
    zero_filled = _published("cpu", tables, ZERO_FILLING)
    return (
        f"Why scores may differ: the paper's {printed:.1f} dB for meta-learning are near zero-filling, at "
        f"{zero_filled:.1f} on our published patients. The authors' released program trains without the data "
        f"term, and a short run of its rule gives {meta:.1f} on those patients (--profile released). It does "
        f"not explain the printed lead: trained conventionally, it gives {conventional:.1f}."
    )


def _missing_rival(results: Results, tables: Sequence[Table]) -> Iterator[str]:
    if results.manifest["pretrained"]:
        data = "" if results.manifest["demo"] else " --data DIR"
        commands = " && ".join(f"reproduce {table.name}{data}" for table in tables)
        yield (
            "The shipped models have no conventional rival, so no lead can be judged. To train both, leave "
            f"out --pretrained and -o: `{commands} && reproduce compare`"
            + (", with the same DIR." if data else ".")
        )


def _printed_lead(tables: Sequence[Table]) -> float:
    return sum(weight * paper.printed()[row]["psnr"] for row, weight in gain(tables).items())


def _published(profile: str, tables: Sequence[Table], method: str) -> float:
    """A method's mean PSNR in our published tables."""
    texts = ((PUBLISHED / profile / f"{table.name}.csv").read_text(encoding="utf-8") for table in tables)
    lines = (line for text in texts for line in csv.DictReader(text.splitlines()))
    return float(np.mean([float(line["psnr"]) for line in lines if line["method"] == method]))
