"""What a command imports is most of its time."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.scans import head

HEAVY = {"tensorflow", "keras", "sigpy", "numba", "scipy", "matplotlib", "skimage", "nibabel", "pydicom"}
SCRIPT = """
import sys
from loa_tf.cli import main
for line in sys.argv[1:]:
    main(line.split(), standalone_mode=False)
print(*sys.modules)
"""


def in_one_process(commands, folder):
    """What they print, and the modules that they import."""
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, *commands],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "LOA_TF_BACKEND": "auto"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout, set(result.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_arrays_are_reconstructed_with_no_heavy_library(tmp_path):
    np.save(tmp_path / "truth.npy", head((32, 40), 1))
    commands = [
        "--help",
        "reconstruct --help",
        "mask cartesian:60 --shape 32x40 -o mask.npy",
        "simulate truth.npy --mask equispaced:70 --coils 2 -o k.cfl",
        "simulate truth.npy --mask mask.npy -o k.npz",
        "inspect k.cfl",
        "reconstruct k.npz --phases 2 -o general.npy --trace trace.csv",
        "reconstruct k.npz --model t1 -o t1.npz",
        "reconstruct k.cfl --method zero-filled -o zero.cfl",
        "reconstruct k.npz --method tv --phases 2 -o tv.npy",
    ]
    printed, modules = in_one_process(commands, tmp_path)
    assert printed.count("Wrote") == 4 and not HEAVY & modules


@pytest.mark.slow
def test_a_model_is_evaluated_without_tensorflow(tmp_path):
    printed, modules = in_one_process(["evaluate --model t1 --mask radial:40"], tmp_path)
    assert "zero-filled" in printed and not {"tensorflow", "keras"} & modules
