"""From finished jobs to the tables, pictures and report of a result folder."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from loa_tf._support.errors import InputError, option
from reproduce.experiments import TABLES
from reproduce.experiments.study import Study
from reproduce.judging.results import Results
from reproduce.judging.sheets import Sheet
from reproduce.judging.summary import summary
from reproduce.judging.tables import comparison, sheets, side_by_side
from reproduce.judging.targets import targets
from reproduce.judging.verdicts import verdicts
from reproduce.output import folder as result_folder
from reproduce.output.figures import write_figure
from reproduce.output.plots import write_claims, write_plots
from reproduce.output.report import write_report
from reproduce.running.plan import Plan


def publish(folder: Path, study: Study, plan: Plan, asked: Sequence[str]) -> str:
    """Write what the finished jobs allow. Return the tables that were asked for, as text."""
    with result_folder.lock(folder):
        result_folder.collect(folder, study, plan)
        results = Results.read(folder)
        written = _write(results, sheets(results))
        tables = [table for table in TABLES if table.name in asked or table.figure in asked]
        figures, trainings = [], zip(plan.studies[::-1], results.trainings[::-1], strict=False)
        for table, (each, view) in product(tables, trainings):
            jobs = {row: job for row in table.rows() if (job := plan.scores.get(each.named(row)))}
            if all(job.done for job in jobs.values()):
                figures.append(f"Figure:  {write_figure(table, jobs, view, each.prefix)}\n")
    names = {*asked, *(table.name for table in tables)}
    text = "".join(sheet.text() + "\n" for sheet in written if sheet.name in names)
    finished = [table for table in tables if table in results.tables()]
    closing = f"\n\n{summary(results, finished)}" if finished else ""
    return f"{text}{''.join(figures)}Results: {folder}{closing}"


def compare(folder: Path, beside: Path | None = None) -> str:
    """Judge a folder's results against the paper, and write its report. Needs neither data nor models.

    `beside` is the result folder of another profile, whose scores are set beside these and the paper's.
    """
    results = Results.read(folder)
    if not results.tables():
        raise InputError(
            f"{folder} holds no finished table; run a target such as table1 with {option('output')} {folder}"
        )
    other = _comparable(results, beside) if beside else None
    with result_folder.lock(folder):
        results = Results.read(folder)  # another command may have added to it meanwhile
        judged = [verdicts(results), targets(results.own), *([side_by_side(results, other)] if other else [])]
        write_claims(results, judged[0])
        report = write_report(results, _write(results, [*sheets(results), comparison(results), *judged]))
    text = "".join(sheet.text() + "\n" for sheet in judged)
    return f"{text}Report:  {report}\n\n{summary(results, results.tables(), judged[0].lines)}"


def _comparable(results: Results, folder: Path) -> Results:
    other = Results.read(folder)
    ours, theirs = (each.manifest["fingerprints"] for each in (results, other))
    if ours | theirs != theirs | ours:
        raise InputError(f"{folder} and {results.folder} hold results made from different data")
    if not set(results.tables()) & set(other.tables()):
        raise InputError(f"{folder} and {results.folder} have no finished table in common")
    return other


def _write(results: Results, tables: list[Sheet]) -> list[Sheet]:
    for sheet in tables:
        sheet.write()
    write_plots(results)
    return tables
