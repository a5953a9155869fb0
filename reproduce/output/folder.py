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
from reproduce.running.defaults import change, pin_defaults
from reproduce.running.jobs import Job, Shipped
from reproduce.running.plan import Plan

FIGURES, PLOTS, REPORT = "figures", "plots", "report.html"
SHEET_SUFFIXES, PICTURE_SUFFIXES = (".csv", ".md", ".tex"), (".png", ".pdf")

_SHEETS: tuple[str, ...] = ("ablations", "seeds", "convergence", "limit", "compute", *CONTESTS)
_SHEETS += ("comparison", "verdicts", "targets", "side-by-side")
_PICTURES = (
    *(f"{FIGURES}/{table.figure}" for table in TABLES),
    *(
        f"{PLOTS}/{name}"
        for name in ("psnr", "weights", "convergence", "limit", "claims", "stairs", "length")
    ),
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
        "them (finished models are kept)"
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
        raise InputError(f"{folder} holds results of other models ({old['label']}); {advice}")
    for method, settings in new["settings"].items():
        if cause := change(old["settings"].get(method, {}), settings):
            raise InputError(f"{folder} holds results made with other settings ({method}: {cause}); {advice}")
    return old | {"fingerprints": known, "label": new["label"]}


def claim(folder: Path, study: Study, plan: Plan, force: bool) -> None:
    """Make the folder this study's. With `force`, another study's outputs are removed; the cache stays."""
    if not force:
        check(folder, study, plan)  # before the lock, so that a refusal leaves nothing behind
    with lock(folder):
        pin_defaults(folder / CACHE)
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
    settings = {method: asdict(config) for method, config in study.configs.items()}
    fingerprints = {job.data.config.contrast: job.data.fingerprint for job in plan.queue}
    shipped = {job.name: job.settings()["sha256"] for job in plan.queue if isinstance(job, Shipped)}
    manifest = {
        "format": FORMAT,
        "demo": study.data_folder is None,
        "pretrained": study.pretrained,
        "label": study.label,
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
            state = {
                name: record[name][index][phase] for name in ("energy", "gradient_norm", "epsilon", "branch")
            }
            yield {
                "patient": patient,
                "phase": phase,
                "trained_phases": trained,
                **state,
                "psnr": psnr.get(phase),
            }
