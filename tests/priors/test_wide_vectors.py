"""The AVX-512 build's layout, on a CPU that may lack those instructions."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from loa_tf.priors.fused.sweep import BUILDS


@pytest.mark.slow
@pytest.mark.skipif(not (BUILDS and sys.platform == "linux" and shutil.which("gcc")), reason="it needs GCC")
def test_vectors_of_16_floats_give_the_same_values():
    command, environment = [Path(__file__).parents[1] / "cross", "wide"], {"PYTHON": sys.executable}
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert "cases agree" in done.stdout, done.stderr
