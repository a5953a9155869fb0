"""Which patients train, validate and test: drawn from a seed, or read from a split file."""

import csv
import hashlib
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text

Split = dict[str, list[str]]  # the patients of each part

PARTS = ("train", "validation", "test")

_PART_OF = {part: part for part in PARTS} | {
    "training": "train",
    "val": "validation",
    "valid": "validation",
    "testing": "test",
}
_PATIENT_COLUMN = re.compile(r"(patient|subject|participant|case)([ _]?(id|name))?|id|name")
_PART_COLUMN = re.compile(r"split|set|subset|part|partition")
_PERSON = re.compile(r"brats-[a-z]+-\d{5}(?=-\d{3}$)|sub-[^_]+")  # names that go on with a visit


def draw_split(patients: Iterable[str], counts: tuple[int, int, int], seed: int) -> Split:
    """Take `counts` patients for each part, or all of them in those proportions if there are too few.

    Each part gets someone, the test part first. Visits of one person stay in one part.
    """
    visits = defaultdict(list)
    for patient in patients:
        person = _PERSON.match(_key(patient))
        visits[person[0] if person else _key(patient)].append(patient)
    people = sorted(visits, key=lambda person: hashlib.sha256(ascii((seed, person)).encode()).digest())
    train, validation, test = counts
    if len(people) < sum(counts):
        validation, test = (max(1, round(count * len(people) / sum(counts))) for count in (validation, test))
        test = max(1, min(test, len(people) - 2))
        validation = max(0, min(validation, len(people) - test - 1))
    groups = people[test + validation :][:train], people[test : test + validation], people[:test]
    return {
        part: sorted(patient for person in group for patient in visits[person])
        for part, group in zip(PARTS, groups, strict=True)
    }


def read_split(path: str | Path, patients: Iterable[str]) -> Split:
    """Read a CSV file with the columns `patient` and `split`, and match its names with `patients`."""
    known = {_key(patient): patient for patient in patients}
    part_of: dict[str, str] = {}
    for line, name, label in _entries(path):
        part = _PART_OF.get(_key(label))
        if part is None:
            raise InputError(f"{path}, line {line}: the split is {label!r}; write train, validation or test")
        patient = known.get(_key(name))
        if patient is None:
            some = ", ".join(sorted(known.values())[:3])
            raise InputError(
                f"{path}, line {line}: there is no patient {name!r} in the data, whose names look like {some}"
            )
        if part_of.setdefault(patient, part) != part:
            raise InputError(f"{path}, line {line}: {name} is in both {part_of[patient]} and {part}")
    if not part_of:
        raise InputError(f"{path} lists no patients")
    return {part: sorted(patient for patient in part_of if part_of[patient] == part) for part in PARTS}


def _entries(path: str | Path) -> list[tuple[int, str, str]]:
    """Each row's line number, patient and label. Without a header, those are the first two columns."""
    text = read_text(path)
    tables = [_rows(path, text, delimiter) for delimiter in ",;\t|"]
    for rows in tables:
        for start, (_, cells) in enumerate(rows):
            name, label = (_column(cells, title) for title in (_PATIENT_COLUMN, _PART_COLUMN))
            if name is not None and label is not None:
                body = [(line, dict(enumerate(row))) for line, row in rows[start + 1 :] if row != cells]
                return [(line, row.get(name, ""), row.get(label, "")) for line, row in body]
    for rows in tables:
        if rows and len(first := rows[0][1]) > 1 and _key(first[1]) in _PART_OF:
            return [(line, cells[0], "".join(cells[1:2])) for line, cells in rows]
    raise InputError(f"{path} is not a split file: it needs the header `patient,split`, then a row a patient")


def _rows(path: str | Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that are neither blank nor comments, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]


def _column(cells: list[str], title: re.Pattern[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if title.fullmatch(_key(cell))), None)


def _key(name: str) -> str:
    """A name without the differences that file systems and spreadsheets bring in."""
    return unicodedata.normalize("NFKC", name).casefold()
