"""A study's folder: what may be replaced in it, and writing its tables, figures and page."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import check_folder, check_output, read_text, write_text
from loa_tf._support.threads import side_by_side
from loa_tf.datasets.subjects import printable
from loa_tf.reporting.study.parts import PARTS, Pictures
from loa_tf.reporting.study.results import GRAPPA, Row, Study
from loa_tf.reporting.tables import write_csv

PAGE, SCORES, SUMMARY, RECORD, FIGURES = "index.html", "scores.csv", "summary.csv", "study.json", "figures"
MASK_FIGURE = "mask-"


@contextmanager
def claimed(folder: Path, asked: Mapping[str, Any], overwrite: bool) -> Iterator[None]:
    """Hold the folder for one study. It must be free, or have a study that `asked` only adds to."""
    check_folder(folder / PARTS, folder)
    if (old := _record(folder)) is None:
        for path in outputs(folder):
            check_output(path, overwrite)
    elif not overwrite and (difference := _difference(old, asked)):
        raise InputError(
            f"{folder} holds another study, {difference}; choose another folder, or replace it with "
            f"{option('overwrite', True)}"
        )
    (folder / PARTS).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / PARTS / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another study is running in {folder}") from None
    with lock:
        yield


def outputs(folder: Path) -> list[Path]:
    """The files that a study would replace."""
    return [*(folder / name for name in (PAGE, SCORES, SUMMARY, RECORD)), *_figures(folder)]


def write_study(
    study: Study, settings: Mapping[str, Any], lead: str, load: Callable[[Row], Pictures]
) -> None:
    """`lead` is the method by which slices are ranked."""
    from loa_tf.reporting.study import cases, figures, page

    folder = study.folder
    record = {"settings": settings, "scans": [*study.scans], "masks": study.masks, "methods": study.methods}
    write_text(folder / RECORD, json.dumps(record, indent=2), overwrite=True)
    for path in (folder / PAGE, *_figures(folder)):  # a run that is stopped leaves none of another's
        path.unlink(missing_ok=True)
    write_csv(folder / SCORES, study.score_table(), overwrite=True)
    write_csv(folder / SUMMARY, study.summary_table(), overwrite=True)

    shown = cases.showcases(study, lead, load)
    top = cases.error_range(shown)
    series = cases.at_every_setting(study, lead, load)
    by_stem = {
        "settings" if method == lead else f"settings-{method}": case for method, case in series.items()
    }
    stems = {
        mask: "-".join([f"{MASK_FIGURE}{n}", *re.findall("[A-Za-z0-9]+", mask[:60])])
        for n, mask in enumerate(study.masks, 1)
    }
    with figures.styled():
        drawn = {
            "scores": figures.draw_scores(study, lead),
            **{stem: figures.draw_case(case, top) for stem, case in by_stem.items()},
            "extremes": figures.draw_extremes(shown, top),
            **{stems[mask]: figures.draw_case(showcase.median, top) for mask, showcase in shown.items()},
        }
        list(side_by_side(lambda stem: figures.save(drawn[stem], folder / FIGURES / stem), drawn))
    text = page.render(
        study,
        name=printable(folder.resolve().name),
        settings=settings,
        images=len({(row.scan, row.slice, row.frame) for row in study.rows}),
        lead=lead,
        colours=figures.method_colours(study, lead),
        chart=(folder / FIGURES / "scores.png").read_bytes(),
        shown=shown,
        at_every_setting=by_stem,
        stems=stems,
        top=top,
    )
    write_text(folder / PAGE, text, overwrite=True)


def _figures(folder: Path) -> list[Path]:
    """Those with a name that a study gives."""
    own = re.compile(
        rf"(scores|extremes|settings|settings-{GRAPPA}|{MASK_FIGURE}\d+[-A-Za-z0-9]*)\.(png|pdf)"
    )
    return [path for path in (folder / FIGURES).glob("*") if own.fullmatch(path.name)]


def _record(folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(read_text(folder / RECORD))
        return {"settings": dict(record["settings"])} | {
            key: [*record[key]] for key in ("scans", "masks", "methods")
        }
    except (ValueError, LookupError, TypeError):
        return None


def _difference(old: Mapping[str, Any], asked: Mapping[str, Any]) -> str | None:
    for name, value in asked["settings"].items():
        if old["settings"].get(name) != value:
            return f"with another setting of {name} ({json.dumps(old['settings'].get(name))})"
    for key in ("scans", "masks", "methods"):
        if missing := [name for name in old[key] if name not in asked[key]]:
            return f"with the {key[:-1]} {missing[0]}"
    return None
