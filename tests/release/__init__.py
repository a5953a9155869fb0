"""What each release offered, held against the files that `record.py` made with it."""

from pathlib import Path

RELEASES = {version: Path(__file__).parents[1] / "old_files" / version for version in ("0.1.0", "0.2.0")}
