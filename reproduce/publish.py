"""Copy what a result folder has of tables, plots and raw numbers. That holds no scan, so it can be published.

python -m reproduce.publish results/study reproduce/published/cpu
"""

import gzip
from pathlib import Path

import click

from loa_tf._support.errors import InputError, naming_flags
from loa_tf._support.files import atomic_path
from reproduce.judging.results import PACKED, read_manifest
from reproduce.output.folder import FIGURES, OUTPUTS

LARGE = 16 * 1024  # bytes; larger CSV and JSON files are compressed


def copy_public(source: Path, target: Path, overwrite: bool = False) -> None:
    read_manifest(source)
    if not overwrite and any(target.glob("*")):
        raise InputError(f"{target} is not empty; pass --force to replace the results in it")
    for name in OUTPUTS:
        path = source / name
        if path.suffix in (".csv", ".json", ".md", ".png") and not name.startswith(FIGURES) and path.exists():
            content, kept, stale = path.read_bytes(), name, name + PACKED
            if path.suffix in (".csv", ".json") and len(content) > LARGE:
                content, kept, stale = gzip.compress(content, mtime=0), stale, kept
            with atomic_path(target / kept, overwrite=True) as scratch:
                scratch.write_bytes(content)
            (target / stale).unlink(missing_ok=True)


@click.command(help=__doc__)
@click.argument("results", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("output", type=click.Path(file_okay=False, path_type=Path))
@click.option("--force", is_flag=True, help="Replace the results that are there.")
@naming_flags()
def main(results: Path, output: Path, force: bool) -> None:
    try:
        copy_public(results, output, force)
    except InputError as error:
        raise click.UsageError(str(error)) from error


if __name__ == "__main__":
    main()
