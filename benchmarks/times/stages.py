"""Where the time of one reconstruction goes."""

import cProfile
import os
import pstats
import time
from pathlib import Path
from unittest.mock import patch

import loa_tf

KERNELS = {"priors' kernels": "_kernel.", "transforms": "ducc0."}
STAGES = {"calibrate": "calibrate.py", "pilot": "pilot.py"}  # the function, and its file


def shares(scan: Path) -> dict[str, float]:
    """Of the CPU time on one thread: by stage, and then by the kind of code."""
    profile = cProfile.Profile(time.process_time)
    with patch.dict(os.environ, LOA_TF_THREADS="1"):
        profile.runcall(loa_tf.reconstruct_file, scan, scan.with_name("image.cfl"), overwrite=True)
    calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]
    total = sum(own for _, _, own, _, _ in calls.values())
    stages = {
        stage: sum(
            each[3] for (path, _, name), each in calls.items() if (name, Path(path).name) == (stage, file)
        )
        for stage, file in STAGES.items()
    }
    kinds = {
        kind: sum(each[2] for (_, _, name), each in calls.items() if mark in name)
        for kind, mark in KERNELS.items()
    }
    stages["solve and combine"], kinds["NumPy and Python"] = (
        total - sum(d.values()) for d in (stages, kinds)
    )
    return {name: seconds / total for name, seconds in (stages | kinds).items()}
