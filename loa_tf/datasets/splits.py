"""Which patients train, validate and test: drawn from a seed, or read from a split file."""

import csv
import hashlib
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf._support.files import read_text

Split = dict[str, list[str]]  # the patients of each part
Row = tuple[int, list[str]]  # a line's number, and its cells

PARTS = ("train", "validation", "test")

_PART_OF = {part: part for part in PARTS} | {
    "training": "train",
    "val": "validation",
    "valid": "validation",
    "testing": "test",
}
_PATIENT_TITLES = ("patient(id|name)?", "(subject|participant)(id|name)?", "case(id|name)?", "name|id")
_PART_TITLES = ("split", "partition|subset|set", "part")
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
    names = sorted(patients)
    known = _spellings(names)
    part_of: dict[str, str] = {}
    for line, name, label in _entries(path, known):
        part = _PART_OF.get(_key(label))
        if part is None:
            raise InputError(f"{path}, line {line}: the split is {label!r}; write train, validation or test")
        patient = known.get(_key(name))
        if patient is None:
            some = ", ".join(names[:3])
            raise InputError(
                f"{path}, line {line}: there is no patient {name!r} in the data, whose names look like {some}"
            )
        if part_of.setdefault(patient, part) != part:
            raise InputError(f"{path}, line {line}: {name} is in both {part_of[patient]} and {part}")
    if not part_of:
        raise InputError(f"{path} lists no patients")
    return {part: sorted(patient for patient in part_of if part_of[patient] == part) for part in PARTS}


def _spellings(patients: list[str]) -> dict[str, str]:
    """Each patient by name, and as a spreadsheet saves a name that is a number: 007 as 7 or 7.0."""
    numbers = defaultdict(list)
    for patient in patients:
        if patient.isdecimal():
            numbers[int(patient)].append(patient)
    saved = {f"{n}{tail}": same[0] for n, same in numbers.items() for tail in ("", ".0") if len(same) == 1}
    return saved | {_key(patient): patient for patient in patients}


def _entries(path: str | Path, known: Container[str]) -> list[tuple[int, str, str]]:
    """Each row's line number, patient and label. Without a header, those are the first two columns."""
    text = read_text(path)
    tables = [_rows(path, text, delimiter) for delimiter in ",;\t|"]
    headers = [(rows, start) for rows in tables for start in range(len(rows))]
    for rows, start in sorted(headers, key=lambda at: at[0][at[1]][1][0].startswith("#")):  # comments last
        titles, body = rows[start][1], rows[start + 1 :]
        label, names = _columns(titles, _PART_TITLES), _columns(titles, _PATIENT_TITLES)
        if label and names:
            name = next((n for n in names if any(_key(_cell(row, n)) in known for _, row in body)), names[0])
            return _pairs([(line, row) for line, row in body if row != titles], name, label[0], known)
    for rows in tables:
        if (entries := _pairs(rows, 0, 1, known)) and _key(entries[0][2]) in _PART_OF:
            return entries
    raise InputError(f"{path} is not a split file: it needs the header `patient,split`, then a row a patient")


def _rows(path: str | Path, text: str, delimiter: str) -> list[Row]:
    """The rows that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error
    return [(line, cells) for line, cells in rows if any(cells)]


def _pairs(rows: list[Row], name: int, label: int, known: Container[str]) -> list[tuple[int, str, str]]:
    """Two columns of the rows. A row that starts with # is a comment, unless a patient's name does."""
    return [
        (line, _cell(cells, name), _cell(cells, label))
        for line, cells in rows
        if not cells[0].startswith("#") or (name == 0 and _key(cells[0]) in known)
    ]


def _columns(titles: list[str], ranks: tuple[str, ...]) -> list[int]:
    """The columns with the most telling title that occurs."""
    words = [re.sub(r"[\W_]", "", _key(title)) for title in titles]
    found = ([n for n, word in enumerate(words) if re.fullmatch(rank, word)] for rank in ranks)
    return sorted(next(filter(None, found), []), key=lambda n: words[n] == "id")  # it may number the rows


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _key(name: str) -> str:
    """A name without the differences that file systems and spreadsheets bring in."""
    return unicodedata.normalize("NFKC", name).casefold()
