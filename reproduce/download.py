"""`--download`: the Medical Segmentation Decathlon's BraTS scans (Antonelli et al. 2022; CC BY-SA 4.0)."""

import hashlib
import re
import shutil
import tarfile
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from filelock import FileLock

from loa_tf._support.errors import InputError, option
from loa_tf._support.files import atomic_path, read_text, write_text
from loa_tf._support.progress import bar, shown
from loa_tf.datasets.splits import draw_split, read_split
from loa_tf.settings.config import DataConfig

TASK = "Task01_BrainTumour"
# Both as in MONAI's `DecathlonDataset`, which has no stronger checksum.
ADDRESS = f"https://msd-for-monai.s3-us-west-2.amazonaws.com/{TASK}.tar"
MD5 = "240a19d752f0d9e9101544901065d872"

MEMBER = re.compile(rf"{TASK}/(dataset\.json|(imagesT[rs]|labelsTr)/(?P<patient>\w+)\.nii\.gz)", re.ASCII)
CHUNK = 2**20
PATIENCE = 60  # seconds without an answer


def fetch(folder: Path, config: DataConfig, split_file: Path | None = None, offline: bool = False) -> None:
    """Make `folder`/Task01_BrainTumour hold the patients that these settings take from the whole archive.

    What `folder` has already is kept: those patients, the archive, or a part of it.
    """
    archive, index = folder / f"{TASK}.tar", folder / f"{TASK}.txt"
    if folder.is_file():
        raise InputError(
            f"{folder} is a file; with {option('download')}, {option('data')} is the folder to download into"
        )

    def missing() -> list[str]:
        names = _needed(read_text(index).split(), config, split_file)
        return [name for name in names if not (folder / name).exists()]

    if index.exists() and not missing():
        return
    if offline and not archive.exists():
        raise InputError(
            f"{option('dry_run')} downloads nothing, but needs the scans; run once without it, or give "
            f"{option('data')}"
        )
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f".{TASK}.lock"):  # the tasks of a job array all come here at once
        if index.exists() and not missing():
            return
        if not archive.exists():
            _download(archive)
        elif not _is_intact(archive):
            raise InputError(f"{archive} has the wrong checksum; delete it, and run again")
        with tarfile.open(archive) as tar:
            files = {str(PurePosixPath(each.name)): each for each in tar if each.isfile()}
            write_text(index, "\n".join(filter(MEMBER.fullmatch, files)) + "\n", overwrite=True)
            for name in shown(names := missing(), len(names), "file", title="Unpacking"):
                source = tar.extractfile(files[name])
                assert source is not None
                with atomic_path(folder / name) as scratch, scratch.open("wb") as target:
                    shutil.copyfileobj(source, target)


def _needed(names: list[str], config: DataConfig, split_file: Path | None) -> list[str]:
    """The description, and the files of the split's patients. No name that fits leads out of the folder."""
    patients = {name: match["patient"] for name in names if (match := MEMBER.fullmatch(name))}
    known = set(filter(None, patients.values()))
    split = read_split(split_file, known) if split_file else draw_split(known, config.patients, config.seed)
    chosen = {None}.union(*split.values())
    return [name for name, patient in patients.items() if patient in chosen]


def _download(archive: Path) -> None:
    """Go on for as long as each attempt gets further."""
    part = archive.with_suffix(".part")
    part.touch()
    while True:
        before = part.stat().st_size
        try:
            _append(part)
            break
        except (OSError, HTTPException) as error:
            if part.stat().st_size <= before:
                raise ConnectionError(
                    f"{ADDRESS} could not be downloaded ({error}). The same command goes on from {part}; "
                    f"or get the file from http://medicaldecathlon.com, and save it as {archive}"
                ) from error
    if not _is_intact(part):
        part.unlink()
        raise ConnectionError(f"what {ADDRESS} sent has the wrong checksum, and was deleted; run again")
    part.replace(archive)


def _append(part: Path) -> None:
    """Add the rest of the archive. A server that cannot resume sends all of it."""
    start = part.stat().st_size
    try:
        response = urlopen(Request(ADDRESS, headers={"Range": f"bytes={start}-"}), timeout=PATIENCE)
    except HTTPError as error:
        if error.code == 416:  # nothing is left
            return
        raise
    start = start if response.status == 206 else 0
    total = start + response.length if response.length is not None else None
    with response, part.open("ab" if start else "wb") as file:
        if total and total - start > shutil.disk_usage(part).free:
            raise InputError(
                f"{part.parent} has no room for {total / 1e9:.1f} GB; choose a folder with {option('data')}"
            )
        with bar(f"Downloading to {part.parent}", total, initial=start, unit="B", unit_scale=True) as done:
            while chunk := response.read1(CHUNK):
                done.update(file.write(chunk))
        if total and file.tell() < total:
            raise ConnectionError("the server broke off")


def _is_intact(path: Path) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest() == MD5
