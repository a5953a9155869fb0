"""One self-contained HTML page with the verdicts, tables, figures and provenance of a result folder."""

import base64
import json
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from loa_tf._support.files import write_text
from reproduce.experiments import CONTESTS, TABLES
from reproduce.judging.results import Results
from reproduce.judging.sheets import Sheet
from reproduce.output.folder import FIGURES, PLOTS, REPORT


def write_report(results: Results, sheets: list[Sheet]) -> Path:
    pictures = {
        path.stem: base64.b64encode(path.read_bytes()).decode()
        for name in (FIGURES, PLOTS)
        for path in (results.folder / name).glob("*.png")
    }
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files("reproduce.output") / REPORT).read_text(encoding="utf-8"))
    page = template.render(
        results=results,
        tables=TABLES,
        contests=CONTESTS,
        sheets={sheet.name: sheet for sheet in sheets},
        pictures=pictures,
        settings=json.dumps(results.manifest["settings"], indent=2),
    )
    write_text(results.folder / REPORT, page, overwrite=True)
    return results.folder / REPORT
