"""Writing a result folder's raw numbers, so that it never mixes two studies."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import write_text
from loa_tf.reporting.tables import write_csv
from reproduce.experiments import CONTESTS, TABLES, Row
from reproduce.experiments.study import Study
from reproduce.experiments.trainings import PRINTED
from reproduce.judging.results import (
    CACHE,
    FORMAT,
    LIMITS,
    MANIFEST,
    PACKED,
    SCORES,
    TRACES,
    Line,
    read_lines,
    read_manifest,
    stored,
)
from reproduce.running.jobs.job import Job, code_version
from reproduce.running.jobs.models import Shipped
from reproduce.running.plan import Plan

FIGURES, PLOTS, REPORT = "figures", "plots", "report.html"
SHEET_SUFFIXES, PICTURE_SUFFIXES = (".csv", ".md", ".tex"), (".png", ".pdf")
STATE = ("energy", "gradient_norm", "epsilon", "branch")  # of a traced phase

_SHEETS: tuple[str, ...] = ("ablations", "seeds", "convergence", "limit", "compute", *CONTESTS)
_SHEETS += ("comparison", "verdicts", "targets", "side-by-side")
_PICTURES = (
    *(f"{FIGURES}/{prefix}{table.figure}" for table in TABLES for prefix in ("", PRINTED)),
    *(f"{PLOTS}/{name}" for name in ("psnr", "weights", "convergence", "limit", "claims", "length")),
)
OUTPUTS = (
    *(name + suffix for name in (*(table.name for table in TABLES), *_SHEETS) for suffix in SHEET_SUFFIXES),
    *(name + suffix for name in _PICTURES for suffix in PICTURE_SUFFIXES),
    *(REPORT, SCORES, TRACES, LIMITS, MANIFEST),
)


def lock(folder: Path) -> FileLock:
    """The lock that a command holds while it writes the folder's outputs."""
    (folder / CACHE).mkdir(parents=True, exist_ok=True)
    return FileLock(folder / CACHE / ".outputs.lock")


def check(folder: Path, study: Study, plan: Plan) -> dict[str, Any]:
    """Refuse a folder that holds anything but this study's results. Return the manifest it is to have."""
    new = _new_manifest(study, plan)
    advice = (
        f"choose another folder with {option('output')}, or pass {option('overwrite', True)} to replace "
        "them (the cache is kept)"
    )
    if not stored(folder / MANIFEST):
        if taken := [name for name in OUTPUTS if stored(folder / name)]:
            raise InputError(f"{folder} holds files such as {taken[0]}, but no {MANIFEST}; {advice}")
        return new
    old = read_manifest(folder)
    known = new["fingerprints"] | old["fingerprints"]
    if any(old[key] != new[key] for key in ("demo", "patients")) or known != known | new["fingerprints"]:
        raise InputError(f"{folder} holds results made from other data; {advice}")
    if old["pretrained"] != study.pretrained:
        raise InputError(f"{folder} holds results of other models; {advice}")
    if old.get("code") != new["code"]:
        raise InputError(f"{folder} holds results of another version of the code; {advice}")
    for method, settings in new["settings"].items():
        for name, was, now in _changes(old["settings"].get(method, settings), settings):
            cause = f"{method}: {name} was {json.dumps(was)}, not {json.dumps(now)}"
            raise InputError(f"{folder} holds results made with other settings ({cause}); {advice}")
    return old | {key: new[key] | old[key] for key in ("fingerprints", "settings", "trainings")}


def _changes(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for name, value in new.items():
        if isinstance(value, dict):
            yield from _changes(old[name], value, f"{name}.")
        elif old[name] != value:
            yield prefix + name, old[name], value


def claim(folder: Path, study: Study, plan: Plan, force: bool) -> None:
    """Make the folder this study's. With `force`, another study's outputs are removed; the cache stays."""
    if not force:
        check(folder, study, plan)  # before the lock, so that a refusal leaves nothing behind
    with lock(folder):
        try:
            check(folder, study, plan)
        except InputError:
            if not force:
                raise
            for name in (*OUTPUTS, *(name + PACKED for name in OUTPUTS)):
                (folder / name).unlink(missing_ok=True)
        collect(folder, study, plan)


def collect(folder: Path, study: Study, plan: Plan) -> None:
    """Add the plan's finished jobs to the folder's manifest, scores and traces."""
    manifest = check(folder, study, plan)
    for job in plan.queue:
        if job.done:
            record = job.record()
            if (environment := record.pop("environment")) not in manifest["environments"]:
                manifest["environments"].append(environment)
            if "patient" not in record:
                source = job.source.name if job.source else None
                manifest["models"][job.name] = {"folder": job.folder.name, "source": source, **record}
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n", overwrite=True)
    _merge(folder / SCORES, plan.scores, _score_lines, manifest["demo"])
    _merge(folder / TRACES, plan.traces, _trace_lines, manifest["demo"])
    _merge(folder / LIMITS, plan.limits, _trace_lines, manifest["demo"], digits=17)


def _new_manifest(study: Study, plan: Plan) -> dict[str, Any]:
    settings = {s.prefix + method: asdict(c) for s in plan.studies for method, c in s.configs.items()}
    fingerprints = {job.data.config.contrast: job.data.fingerprint for job in plan.queue}
    shipped = {job.name: job.settings()["sha256"] for job in plan.queue if isinstance(job, Shipped)}
    manifest = {
        "format": FORMAT,
        "demo": study.folders.data is None,
        "pretrained": study.pretrained,
        "code": code_version(),
        "trainings": {
            each.prefix: {"title": each.training.title, "about": each.training.about, "label": each.label}
            for each in plan.studies
        },
        "environments": [],
        "fingerprints": fingerprints | shipped,
        "patients": plan.queue[0].data.load().split,
        "settings": settings,
        "models": {},
    }
    return json.loads(json.dumps(manifest))  # as it will be read back: tuples become lists


def _merge(
    path: Path,
    jobs: Mapping[Row, Job],
    to_lines: Callable[[Job], Iterator[Line]],
    demo: bool,
    digits: int = 8,
) -> None:
    rows = read_lines(path)
    for row, job in jobs.items():
        if job.done:
            rows[row] = [
                row._asdict() | line | {"data": "demo" if demo else "scans"} for line in to_lines(job)
            ]
    if lines := [line for row in sorted(rows) for line in rows[row]]:
        header = list(lines[0])
        body = ([_cell(line[name], digits) for name in header] for line in lines)
        write_csv(path, [header, *body], overwrite=True)


def _cell(value: object, digits: int) -> object:
    return f"{value:.{digits}g}" if isinstance(value, float) else value


def _score_lines(job: Job) -> Iterator[Line]:
    record = job.record()
    for index, patient in enumerate(record["patient"]):
        yield {
            "patient": patient,
            "slice": index - record["patient"].index(patient),
            **{name: record[name][index] for name in ("psnr", "ssim", "nmse")},
            **{name: record.get(name) for name in ("weight", "safeguard_rate")},
            "model": job.source.name if job.source else None,
        }


def _trace_lines(job: Job) -> Iterator[Line]:
    record = job.record()
    trained, last = record["trained_phases"], len(record["energy"][0]) - 1
    for index, patient in enumerate(record["patient"]):
        psnr = {trained: record["psnr_trained"][index], last: record["psnr_last"][index]}
        for phase in range(last + 1):
            where = {"patient": patient, "phase": phase, "trained_phases": trained}
            yield where | {name: record[name][index][phase] for name in STATE} | {"psnr": psnr.get(phase)}
