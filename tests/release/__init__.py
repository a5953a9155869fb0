"""What the last release offered, and what each one wrote, held against the files of `record.py`."""

from pathlib import Path

OLD_FILES = Path(__file__).parents[1] / "old_files"
RELEASES = {version: OLD_FILES / version for version in ("0.1.0", "0.2.0", "0.3.0")}
LAST = RELEASES["0.3.0"]
