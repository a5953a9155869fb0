"""The library leaves the program that calls it as it was."""

import os
import subprocess
import sys

import numpy as np
import pytest

import loa_tf
from tests.research.test_solve import REAL

HOST = """
import logging, os, sys, warnings
import numpy as np

opened = []
sys.addaudithook(lambda event, arguments: event == "ctypes.dlsym" and opened.append(arguments[1]))
before = dict(os.environ)
import loa_tf
from loa_tf.operators import Fourier

image = np.random.default_rng(0).random((16, 16))
loa_tf.solve(Fourier(), image + 0j, prior=loa_tf.load_prior()), loa_tf.denoise(image)
assert "tensorflow" not in sys.modules and "keras" not in sys.modules

with warnings.catch_warnings(record=True) as caught:
    loa_tf.load_model("t1")
assert "not on jax" in str(caught[-1].message)
import tensorflow as tf
from tensorflow.python.ops import gen_math_ops

add_n, options = gen_math_ops.add_n, tf.config.optimizer.get_experimental_options()
def step(x):
    assert gen_math_ops.add_n is add_n
    return x
from loa_tf.training.devices.tracing import Traced
Traced(step, tf.TensorSpec(()))(1.0)
assert tf.config.optimizer.get_experimental_options() == options
assert not os.environ.items() ^ before.items(), os.environ.items() ^ before.items()
assert "mallopt" not in opened and tf.get_logger().level < logging.ERROR
"""


@pytest.mark.slow
def test_its_environment_allocator_and_tensorflow_stay_as_they_were():
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("TF_", "KMP_"))} | {
        "KERAS_BACKEND": "jax"
    }
    done = subprocess.run([sys.executable, "-c", HOST], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"weight": 5},
        {"weight": "0.5"},
        {"phases": 0},
        {"phases": 1.5},
        {"tolerance": 1},
        {"virtual_coils": 0},
    ],
    ids=str,
)
def test_an_argument_is_checked_as_its_flag_is_and_named_in_the_error(options):
    with pytest.raises(loa_tf.InputError, match=f"^`{next(iter(options))}` must be"):
        loa_tf.reconstruct(np.ones((8, 8), complex), method="zero-filled", **options)


@pytest.mark.slow
def test_a_models_name_serves_wherever_a_model_does(tmp_path):
    kspace = loa_tf.simulate(REAL, "poisson:40", noise=0.01)
    assert loa_tf.adapt_to_scan("general", kspace).tasks[-1].name == "scan"
    loa_tf.save_model("t1", tmp_path / "copy.keras")
    assert (
        loa_tf.load_prior(tmp_path / "copy.keras")(kspace, 0.1)[0] == loa_tf.load_prior("t1")(kspace, 0.1)[0]
    )
