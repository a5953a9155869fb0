"""What version 0.1.0 offered, held against the files that `record.py` made with it."""

from pathlib import Path

RECORDED = Path(__file__).parents[1] / "old_files" / "0.1.0"
