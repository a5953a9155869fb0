"""Finding the scans in a data folder, and telling from their paths whose they are and of which contrast."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from loa_tf._support.errors import InputError
from loa_tf.datasets.decathlon import channel_names, channels_of
from loa_tf.files import is_scan_file
from loa_tf.files.registry import scan_files

ANY = "any"  # in place of a contrast: every scan but segmentations

# The words that mark a contrast in a name, in BraTS (old and new), BIDS and common use.
_WORDS = {
    "t1": ("t1", "t1n", "t1w"),
    "t1ce": ("t1ce", "t1c", "t1gd"),
    "t2": ("t2", "t2w"),
    "flair": ("flair", "t2f"),
    "pd": ("pd", "pdw"),
    "seg": ("seg", "segm", "mask", "label", "labels"),
}
_CONTRAST_OF = {word: contrast for contrast, words in _WORDS.items() for word in words}
_SEPARATORS = "_-. "
_EXTENSION = re.compile(r"\.[a-z][a-z0-9]*(\.gz)?$", re.IGNORECASE)


@dataclass(frozen=True)
class ScanFile:
    """A file, or a folder that holds one DICOM series."""

    path: Path
    contrast: str | None  # None if its path names none
    volume: int | None = None  # which of the file's volumes, if it holds several contrasts


def contrast_names(text: str) -> list[str]:
    """The standard names of contrasts joined by commas: `T1n, t2f` gives t1 and flair."""
    words = (word.strip().lower() for word in text.split(","))
    return list(dict.fromkeys(_CONTRAST_OF.get(word, word) for word in words))


def find_patients(folder: Path, contrasts: list[str]) -> dict[str, list[ScanFile]]:
    """Group the scans at any depth below `folder` by patient.

    A patient's name is a file's name less its contrast, or its folder's if that does not tell files apart.
    Once some paths name a contrast, the others (previews, atlases) are left out, unless `ANY` is asked.
    """
    if not folder.is_dir():
        cause = "is a file; give the folder that holds the scans" if folder.exists() else "does not exist"
        raise InputError(f"the data folder {folder} {cause}")
    words = _CONTRAST_OF | {contrast: contrast for contrast in contrasts if contrast != ANY}
    found: dict[tuple[tuple[str, ...], str, str | None], ScanFile] = {}
    for place, name, scan in _scans(folder, words):
        found.setdefault((place, name, scan.contrast), scan)  # x.nii.gz beside x.nii is one scan
    if not found:
        raise InputError(f"{folder} holds no scans (NIfTI, DICOM, PNG, NumPy or raw data) at any depth")
    if ANY not in contrasts and any(scan.contrast not in (None, "seg") for scan in found.values()):
        found = {key: scan for key, scan in found.items() if scan.contrast}

    places = {place for place, _, _ in found}
    pairs = {(place, name) for place, name, _ in found}
    names = {name for _, name in pairs}
    series = all(scan.path.is_dir() or scan.path.suffix.lower() == ".png" for scan in found.values())
    by_folder = "" in names or len(names) < len(pairs) or (series and len(places) > 1)
    short = len({place[-1:] for place in places}) == len(places)
    patients = defaultdict(list)
    for (place, name, contrast), scan in found.items():
        if contrast == "seg":
            continue
        if by_folder and place and name != place[-1]:
            name = place[-1] if short else "/".join(place)
        patients[name or folder.resolve().name].append(scan)
    return dict(patients)


def scans_below(folder: Path) -> list[Path]:
    """Every scan at any depth but segmentations and masks, with whatever cannot be opened to tell."""
    found: list[Path] = []
    for root, _ in _folders(folder, lambda error: found.append(Path(error.filename))):
        with suppress(OSError):
            found.extend([root] * is_scan_file(root))
        found.extend(scan_files(root))
    return [path for path in found if _parse(_EXTENSION.sub("", path.name), _CONTRAST_OF)[1] != "seg"]


def patients_named(path: Path) -> set[str]:
    """The names that `find_patients` may give the patient of this scan."""
    return {_parse(_EXTENSION.sub("", path.name), _CONTRAST_OF)[0], path.absolute().parent.name}


def _scans(folder: Path, words: dict[str, str]) -> Iterator[tuple[tuple[str, ...], str, ScanFile]]:
    """Each scan, after the names of its folders and its own name, all less the contrast."""
    channels_in, own = cache(channel_names), {word: word for word in words.keys() - _CONTRAST_OF.keys()}
    for path in _walk(folder):
        *parents, last = unicodedata.normalize("NFC", path.relative_to(folder).as_posix()).split("/")
        stem = last if path.is_dir() else _EXTENSION.sub("", last)
        if channels := channels_in(path.parent):
            for name, channel, volume in channels_of(path.parent, stem, channels):
                contrast = words.get(channel.lower(), channel.lower() if len(channels) > 1 else None)
                yield tuple(parents[:-1]), name, ScanFile(path, contrast, volume)
            continue
        name, contrast = _parse(stem, words)
        parsed = [_parse(parent, words) for parent in parents]
        contrast = contrast or next((marked for _, marked in reversed(parsed) if marked), None)
        if contrast in _WORDS and contrast != "seg":  # a word of the user's goes first, as in knees/a_pd.nii
            contrast = next(filter(None, (_parse(each, own)[1] for each in (stem, *parents))), contrast)
        yield tuple(rest for rest, _ in parsed if rest), name, ScanFile(path, contrast)


def _parse(name: str, words: dict[str, str]) -> tuple[str, str | None]:
    """Take a contrast's word out of a name. Of several the last counts, as in `T2_FLAIR` or `t1_mask`."""
    for word in reversed(list(re.finditer(f"[^{re.escape(_SEPARATORS)}]+", name))):
        if contrast := words.get(word[0].lower()):
            rest = name[: word.start()].rstrip(_SEPARATORS) + name[word.end() :]
            return rest.strip(_SEPARATORS), contrast
    return name.strip(_SEPARATORS), None


def _walk(folder: Path) -> Iterator[Path]:
    """The scans in sorted order. Hidden files are skipped, and links are followed once."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}")

    for root, files in _folders(folder, refuse):
        yield from filter(is_scan_file, [root, *(root / name for name in sorted(files))])


def _folders(folder: Path, failed: Callable[[OSError], None]) -> Iterator[tuple[Path, list[str]]]:
    seen = set()
    for root, folders, files in os.walk(folder, onerror=failed, followlinks=True):
        seen.add(Path(root).resolve())
        visible = (name for name in folders if not name.startswith((".", "__MACOSX")))
        folders[:] = sorted(name for name in visible if Path(root, name).resolve() not in seen)
        yield Path(root), files
