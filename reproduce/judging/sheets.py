"""A table of results in every form: CSV for programs, and text, Markdown and LaTeX for readers."""

import textwrap
from dataclasses import dataclass
from string import Formatter

from tabulate import tabulate

from loa_tf._support.files import write_text
from loa_tf.reporting.tables import write_csv
from reproduce.judging.results import Line, Results

WIDTH = 120

_LATEX = str.maketrans({character: f"\\{character}" for character in "%&_#"})


@dataclass(frozen=True)
class Sheet:
    """`lines` are the CSV. `columns` give each heading for readers a format string over a line's fields."""

    results: Results
    name: str
    title: str
    note: str
    lines: list[Line]
    columns: dict[str, str]

    def cells(self) -> list[list[str]]:
        """What readers see. A cell is empty if a field of its format is."""
        return [[_fill(template, line) for template in self.columns.values()] for line in self.lines]

    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are aligned right."""
        return [":" in template for template in self.columns.values()]

    def text(self) -> str:
        """For a terminal: a grid, or a paragraph for each line if the grid would be too wide."""
        body = self._grid("simple")
        if max(map(len, body.splitlines())) > WIDTH:
            body = "\n".join(map(self._paragraph, self.cells()))
        provenance, note = (textwrap.fill(text, WIDTH) for text in (self.results.provenance, self.note))
        return f"{self.title}\n{provenance}\n\n{body}\n\n{note}\n"

    def write(self) -> None:
        results = self.results
        path, data = results.folder / self.name, "demo" if results.manifest["demo"] else "scans"
        body = ([*map(_rounded, line.values()), data] for line in self.lines)
        write_csv(path.with_suffix(".csv"), [[*self.lines[0], "data"], *body], overwrite=True)
        markdown = f"**{self.title}.** {results.provenance}\n\n{self._grid('pipe')}\n\n{self.note}\n"
        write_text(path.with_suffix(".md"), markdown, overwrite=True)
        caption = f"{self.title}. {results.provenance} {self.note}".translate(_LATEX)
        latex = f"\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{self._grid('latex_booktabs')}\n"
        write_text(path.with_suffix(".tex"), latex + "\\end{table}\n", overwrite=True)

    def _paragraph(self, cells: list[str]) -> str:
        _, *others = (
            f"{heading}: {cell}." for heading, cell in zip(self.columns, cells, strict=True) if cell
        )
        return f"{cells[0]}\n{textwrap.indent(textwrap.fill(' '.join(others), WIDTH - 3), '   ')}"

    def _grid(self, style: str) -> str:
        align = ["right" if number else "left" for number in self.numeric()]
        return tabulate(self.cells(), list(self.columns), style, disable_numparse=True, colalign=align)


def fields(template: str) -> list[str]:
    """The names that a column's format string asks for."""
    return [name for _, name, _, _ in Formatter().parse(template) if name]


def _fill(template: str, line: Line) -> str:
    return "" if any(line[name] is None for name in fields(template)) else template.format_map(line)


def _rounded(value: object) -> object:
    return f"{value:.6g}" if isinstance(value, float) else value
