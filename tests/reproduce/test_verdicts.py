"""Verdicts and the report, on invented scores whose right answers are known."""

import csv
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from loa_tf.reporting.metrics import Scores
from loa_tf.reporting.tables import write_csv
from reproduce import experiments as ex
from reproduce.cli import main
from reproduce.experiments import Row
from reproduce.judging import paper
from reproduce.judging.bootstrap import interval, resampled_means
from reproduce.judging.contests import contests
from reproduce.judging.results import PUBLISHED, Result, Results, Traces
from reproduce.judging.rule import EQUAL, HOLDS, REFUTED, UNCLEAR
from reproduce.judging.summary import summary
from reproduce.judging.tables import comparison, sheets, side_by_side
from reproduce.judging.targets import targets
from reproduce.judging.verdicts import verdicts

NAMES = ["<script>alert(1)</script>", "=1+1", *"cdef"]
PATIENTS = np.repeat(NAMES, 2)
NOISE = np.repeat([-1, 1, -1, 1, -1, 1], 2)  # by patient, with a mean of 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("results")


def invent(folder, gain, weight=lambda row: 1 / row.percent, seeds=3, adapting=10):
    """Conventional models score 30 to 40 dB, by the patient, and meta-learned ones `gain(row)` more."""
    rows, models = {}, {"meta": {"cpu_seconds": 500}}
    repeats = (row._replace(repeat=n) for n in range(1, seeds) for row in ex.TARGETS["seeds"])
    for row in [*(row for table in ex.TABLES for row in table.rows()), *repeats]:
        psnr = np.repeat(np.linspace(30, 40, 6), 2) + (gain(row) if row.method == ex.META else 0)
        rows[row] = Result(PATIENTS, Scores(psnr, psnr / 50, 1 / psnr), str(row), weight(row), 0.0)
        models[str(row)] = {"cpu_seconds": adapting if row.method == ex.META else 100, "source": "meta"}
    settings = {"meta": {"seed": 0, "data": {"crop": [10, 10]}}}
    manifest = {"format": 1, "demo": True, "settings": settings, "models": models}
    manifest["trainings"] = {"": {"title": "tuned", "label": "invented", "about": "made up"}}
    manifest |= {"patients": {"test": NAMES}, "pretrained": False, "fingerprints": {}, "environments": []}
    return Results(folder, manifest, rows, {})


def claim(results, number):
    return next(line for line in verdicts(results).lines if line["claim"] == number)


def test_the_papers_claims_follow_from_its_tables(folder):
    lines = verdicts(invent(folder, lambda row: 0)).lines
    sizes = [line["paper"] for line in lines if line["unit"] == "dB"]
    assert sizes[:4] == pytest.approx([1.54, 1.46, 1.22, 1.87], abs=0.006)
    assert {line["claim"] for line in lines} == {1, 2, 3, 4, 5, 6}


@pytest.mark.parametrize(
    ("gain", "direction", "size"),
    [
        (2 + 0.1 * NOISE, HOLDS, HOLDS),
        (1.5 + 0.8 * NOISE, HOLDS, UNCLEAR),
        (1.5 + 0.2 * NOISE, HOLDS, HOLDS),
        (0.3 + 0.1 * NOISE, HOLDS, REFUTED),
        (0.15 + 0.1 * NOISE, EQUAL, REFUTED),
        (-0.15 + 0.1 * NOISE, EQUAL, REFUTED),
        (0.1 + 0.5 * NOISE, UNCLEAR, REFUTED),
        (-1 + 0.1 * NOISE, REFUTED, REFUTED),
    ],
)
def test_direction_and_size_are_judged_apart_on_paired_scores(folder, gain, direction, size):
    line = claim(invent(folder, lambda row: gain), 1)
    assert line["effect"] == pytest.approx(gain.mean())
    assert (line["direction"], line["size"]) == (direction, size)


def test_the_spread_between_seeds_can_undo_a_verdict(folder):
    def gain(row):
        return (0.3, 0.1, 0.5)[row.repeat] + 0.01 * NOISE

    results = invent(folder, gain)
    assert claim(results, 3)["low"] > 0
    assert claim(results, 3)["direction"] == UNCLEAR
    assert claim(results, 3)["seed_margin"] == pytest.approx(4.303 * 0.2, rel=1e-3)
    assert claim(results, 1)["seed_margin"] == pytest.approx(4.303 * 0.2 / 3**0.5, rel=1e-3)
    seeds = next(sheet for sheet in sheets(results) if sheet.name == "seeds")
    assert [line["psnr_std"] for line in seeds.lines] == pytest.approx([0, 0.2] * 4)


def test_each_training_has_its_own_rows_and_verdicts_and_the_one_as_printed_comes_first(folder):
    results, printed = (
        invent(folder, lambda row: -1 + 0.1 * NOISE),
        invent(folder, lambda row: 2 + 0.1 * NOISE),
    )
    results.manifest["trainings"]["printed-"] = {
        "title": "as printed",
        "label": "cut",
        "about": "the paper's",
    }
    for row, result in printed.rows.items():
        if row.method not in ex.BASELINES:
            results.rows[row._replace(method=f"printed-{row.method}")] = result
    table = sheets(results)[0]
    assert [line["training"] for line in table.lines] == ["as printed"] * 8 + ["tuned"] * 8 + [None] * 8
    assert [(line["psnr"], line["paper_psnr"]) for line in table.lines[1:10:8]] == [
        (37, 23.2672),
        (34, 23.2672),
    ]
    assert '"as printed" is the paper\'s. The training "tuned" is made up.' in table.note
    found = {line["training"]: line["direction"] for line in verdicts(results).lines if line["claim"] == 3}
    assert found == {"as printed": HOLDS, "tuned": REFUTED}
    assert re.search(r"As printed: 37.0 .* \+2.0\.\n- Tuned: 34.0 .* -1.0\.", summary(results, [ex.TABLE1]))


def test_the_closing_lines_say_what_matches(folder):
    def text(gain, **manifest):
        results = invent(folder, gain)
        results.manifest.update({"demo": False} | manifest)
        return " ".join(summary(results, [ex.TABLE1], verdicts(results).lines).split())

    lines = text(lambda row: 1.5 + 0.1 * NOISE)
    assert "0 of 8 PSNR cells" in lines and "7.6 dB above" in lines  # 35.75 against 28.11
    assert "a lead of +1.5. The paper's is +1.5: that matches." in lines
    lines = text(lambda row: -2.5)
    assert "1 of 8 PSNR cells" in lines and "that does not match." in lines and "Refuted: 1. Meta" in lines
    assert "The paper prints 28.9 dB meta-learned and 27.3 conventional" in lines
    lines = text(lambda row: 0, demo=True)
    assert (
        "cells" not in lines
        and "--download" in lines
        and "tuned, 36.1 dB meta-learned and 36.5 conventional" in lines
    )


@pytest.mark.parametrize("name", ["cpu", "printed", "released"])
def test_the_published_tables_and_verdicts_follow_from_the_published_scores(tmp_path, name):
    results = replace(Results.read(PUBLISHED / name), folder=tmp_path)
    for sheet in (verdicts(results), *sheets(results)[:5]):
        sheet.write()
        assert (tmp_path / f"{sheet.name}.md").read_bytes() == (
            PUBLISHED / name / f"{sheet.name}.md"
        ).read_bytes()


def test_one_seed_settles_nothing_and_a_table_with_seeds_has_its_own_spread(folder):
    line = claim(invent(folder, lambda row: 5, seeds=1), 3)
    assert (line["effect"], line["direction"], line["size"]) == (pytest.approx(5), UNCLEAR, UNCLEAR)
    results = invent(folder, lambda row: 0)
    for row in ex.TABLE5.rows(ex.META, ex.CONVENTIONAL):
        first = results.rows[row]
        shifted = replace(first.scores, psnr=first.scores.psnr + 7 + (row.method == ex.META))
        results.rows[row._replace(repeat=1)] = replace(first, scores=shifted)
    line = claim(results, 3)  # the 7 dB that a seed gives both methods cancel
    assert (line["effect"], line["seed_margin"]) == pytest.approx((0.5, 12.706 / 2), rel=1e-3)


@pytest.mark.parametrize(("lead", "verdict"), [(1, "better"), (0.1, EQUAL), (-1, "worse")])
def test_a_contest_is_judged_by_the_same_rule(folder, lead, verdict):
    (line,) = contests(invent(folder, lambda row: lead + 0.1 * NOISE), "under-trained").lines
    assert (line["effect"], line["psnr"]) == pytest.approx((lead, 35 + lead))
    assert (line["rival"], line["seeds"], line["verdict"]) == (ex.CONVENTIONAL, 3, verdict)


def test_a_contest_gives_each_sides_spread_and_one_seed_borrows_that_of_table_1(folder):
    results = invent(folder, lambda row: 0.2 * row.repeat)
    for row in ex.TRACED:
        results.rows[row._replace(method=ex.UNGUARDED)] = replace(results.rows[row], safeguard_rate=0.5)
    (line,) = contests(results, "spread").lines
    assert (line["seeds"], line["spread"], line["safeguard_rate"]) == (1, None, 0.5)
    assert line["seed_margin"] == pytest.approx(4.303 * 0.2, rel=1e-3)
    for row in ex.TABLE1.rows(ex.CONVENTIONAL):
        for repeat in range(3):
            results.rows[row._replace(method=ex.UNGUARDED, repeat=repeat)] = results.rows[row]
    (line,) = contests(results, "spread").lines
    assert (line["spread"], line["rival_spread"]) == pytest.approx((0, 0.2))


def test_the_papers_tables_give_means_over_seeds(folder):
    results = invent(folder, lambda row: row.repeat**2, weight=lambda row: 0.1 * (1 + row.repeat))
    first, second = (sheet.lines[1] for sheet in sheets(results)[:2])
    assert (first["psnr"], first["task_weight"], first["seeds"]) == pytest.approx((35 + 5 / 3, 0.2, 3))
    assert (second["psnr"], second["seeds"]) == (35, 1)
    assert first["psnr"] in [line["ours"] for line in comparison(results).lines]


def test_a_cure_is_judged_by_its_stairs_as_a_mean_over_seeds(folder):
    results, cure = invent(folder, lambda row: 0, seeds=2), next(iter(ex.CURES))
    curves = {ex.META: [[1, 1, 0], [1, 0, 3]], cure: [[1, 2, 4], [1, 2, 5]]}
    for method, seeds in curves.items():
        for repeat, psnr in enumerate(seeds):
            name, stairs = f"{method}{repeat}", [{"phases": n, "psnr": p} for n, p in enumerate(psnr, 1)]
            results.manifest["models"][name] = {"stairs": stairs}
            for row in ex.TABLE1.rows(method, repeat=repeat):
                results.rows[row] = replace(results.rows[row._replace(method=ex.META)], model=name)
    keys = ("method", "validation_psnr", "stairs_without_gain", "rival_stairs_without_gain")
    lines = [tuple(line[key] for key in keys) for line in contests(results, "cures").lines]
    assert lines == [(cure, 4.5, 0, 1.5)]
    del results.rows[ex.TABLE1.rows(cure, repeat=1)[-1]]  # both sides then keep to the seed that they share
    assert [contests(results, "cures").lines[0][key] for key in keys] == [cure, 4, 0, 2]


def test_the_papers_tables_alone_write_no_table_of_a_control(folder):
    assert {sheet.name for sheet in sheets(invent(folder, lambda row: 0))}.isdisjoint(ex.CONTESTS)


def test_side_by_side_gives_means_over_seeds_and_leaves_out_what_was_not_run(folder):
    other = invent(folder, lambda row: -4, seeds=1)
    del other.rows[Row("t1", "radial:10", ex.CONVENTIONAL)]
    sheet = side_by_side(invent(folder, lambda row: row.repeat), other)
    assert [cells[2:] for cells in sheet.cells()[:2]] == [
        [ex.CONVENTIONAL, "21.76", "", "35.00 (3)"],
        [ex.META, "23.27", "31.00 (1)", "36.00 (3)"],
    ]


def test_the_interval_resamples_patients_as_scipy_does(folder):
    means = np.random.default_rng(0).normal(size=12)
    samples = resampled_means(np.repeat(means, 10), np.repeat(np.arange(12), 10))
    theirs = stats.bootstrap([means], np.mean, method="percentile", random_state=0).confidence_interval
    assert interval(samples) == pytest.approx(tuple(theirs), abs=0.02)


def test_two_patients_or_no_results_give_no_verdict(folder):
    results = invent(folder, lambda row: 5)
    two = {row: replace(result, patients=np.repeat(["a", "b"], 6)) for row, result in results.rows.items()}
    assert claim(replace(results, rows=two), 1)["direction"] == UNCLEAR
    assert {line["direction"] for line in verdicts(replace(results, rows={})).lines} == {UNCLEAR}


@pytest.mark.parametrize(
    ("adapting", "verdict"), [(40, (HOLDS, HOLDS)), (80, (HOLDS, REFUTED)), (120, (REFUTED, REFUTED))]
)
def test_the_claim_on_time(folder, adapting, verdict):
    line = verdicts(invent(folder, lambda row: 0, adapting=adapting)).lines[3]
    assert line["effect"] == pytest.approx(1 - adapting / 100)
    assert (line["direction"], line["size"]) == verdict


@pytest.mark.parametrize(
    ("weight", "verdict"),
    [
        (lambda row: 1 / row.percent, HOLDS),
        (lambda row: row.percent / 100, REFUTED),
        (lambda row: 0.9 if row.percent == 20 else 1 / row.percent, UNCLEAR),
    ],
)
def test_the_claim_on_weights(folder, weight, verdict):
    assert claim(invent(folder, lambda row: 0, weight), 4)["direction"] == verdict


@pytest.mark.parametrize(("slope", "verdict"), [(-0.1, HOLDS), (0.1, REFUTED)])
def test_the_claim_on_low_ratios(folder, slope, verdict):
    line = claim(invent(folder, lambda row: slope * row.percent), 5)
    assert line["effect"] == pytest.approx(-slope * np.mean([30, 20, 30, 20, 30]))
    assert line["direction"] == verdict


@pytest.mark.parametrize(
    ("energy", "epsilon", "gradient", "verdict"),
    [
        ([4, 3, 2, 1], [1, 1, 1, 1], [9, 10, 1, 0.1], HOLDS),
        ([4, 3, 5, 1], [1, 1, 0.9, 0.9], [9, 10, 1, 0.1], HOLDS),  # a smaller ε may raise φ_ε
        ([4, 3, 3.01, 1], [1, 1, 1, 1], [9, 10, 1, 0.1], REFUTED),
        ([4, 3, 2, 1], [1, 1, 1, 1], [9, 1, 1, 2], REFUTED),
    ],
)
def test_the_claim_on_convergence(folder, energy, epsilon, gradient, verdict):
    columns = (energy, gradient, epsilon, ["start", "learned", "safeguard", "learned"], [30] * 4)
    traces = {ex.TRACED[0]: Traces(1, *(np.tile(column, (6, 1)) for column in columns))}
    results = replace(invent(folder, lambda row: 0), traces=traces)
    assert claim(results, 6)["direction"] == verdict
    assert claim(results, 6)["effect"] == pytest.approx(np.log10(gradient[1] / gradient[-1]))
    (line,) = next(sheet for sheet in sheets(results) if sheet.name == "convergence").lines
    assert (line["safeguard_trained"], line["safeguard_past"]) == (0, 0.5)


def test_stalled_phases_are_not_the_safeguards(folder):
    branch = ["start", "learned", "learned", "safeguard", "stalled", "stopped"]
    traces = {ex.TRACED[0]: Traces(1, *(np.tile(c, (6, 1)) for c in (*[[1.0] * 6] * 3, branch, [30] * 6)))}
    results = replace(invent(folder, lambda row: 0), traces=traces)
    (line,) = next(sheet for sheet in sheets(results) if sheet.name == "convergence").lines
    assert (line["safeguard_past"], line["stalled"]) == (0.5, 6)
    assert "0 of 18 steps" in claim(results, 6)["detail"]


def test_one_row_can_fail_a_target_and_a_missing_one_leaves_it_open(folder):
    results = invent(folder, lambda row: -0.4 if row == Row("t2", "radial:25", ex.META) else 0.2)
    lines = targets(results).lines
    assert [(line["met"], line["verdict"]) for line in lines] == [(18, HOLDS), (13, REFUTED), (6, HOLDS)]
    assert (lines[1]["least_margin"], lines[1]["at"]) == (pytest.approx(-0.4), "t2 radial 25%")
    t1 = {row: result for row, result in results.rows.items() if row.contrast == "t1"}
    assert {line["verdict"] for line in targets(replace(results, rows=t1)).lines} == {UNCLEAR}


def test_the_flagged_nmse_entries_are_those_that_the_readme_lists():
    sound = {("t1", "radial:10"), ("t1", "radial:40"), *(("t2", f"cartesian:{n}") for n in (10, 20, 30))}
    expected = {row for row in paper.printed() if row.method == ex.CONVENTIONAL and row[:2] not in sound}
    assert set(filter(paper.nmse_is_suspect, paper.printed())) == expected | {Row("t2", "radial:10", ex.META)}


def test_compare_needs_only_the_numbers_and_keeps_names_as_text(folder):
    results = invent(folder, lambda row: 2)
    (folder / "manifest.json").write_text(json.dumps(results.manifest))
    header = [*Row._fields, "patient", "psnr", "ssim", "nmse", "model", "weight", "safeguard_rate"]
    lines = [
        [*row, *values, result.model, result.weight, 0]
        for row, result in results.rows.items()
        for values in zip(result.patients, *vars(result.scores).values(), strict=True)
    ]
    write_csv(folder / "scores.csv", [header, *lines])
    assert CliRunner().invoke(main, ["compare", str(folder)], catch_exceptions=False).exit_code == 0

    cells = list(csv.DictReader((folder / "comparison.csv").read_text().splitlines()))
    assert len(cells) == 36 * 6 + 18
    assert [float(cells[0][name]) for name in ("ours", "paper", "difference")] == [35, 21.757, 13.243]
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed((folder / "report.html").read_text(encoding="utf-8"))
    assert NAMES[0] in "".join(text) and "DEMO DATA" in "".join(text)
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert 'The training "tuned" is made up.' in "".join(text)
    assert [found["src"][:15] for _, found in tags if "src" in found] == ["data:image/png;"] * 3
    latex = (folder / "table1.tex").read_text(encoding="utf-8")
    assert latex.count("%") == latex.count(r"\%") == 16
