"""TensorFlow and Keras, imported quietly and set up for small convolutions. Import them from here."""

import functools
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType

from loa_tf._support.threads import allowed_cores, thread_count

__all__ = ["has_spare_thread", "keras", "tf", "tfp"]


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what native libraries print while they load, and show it only if loading fails."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as held, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        screen = os.dup(2)
        os.dup2(held.fileno(), 2)
        try:
            yield
        except Exception:
            held.seek(0)
            os.write(screen, held.read())
            raise
        finally:
            sys.stderr.flush()
            os.dup2(screen, 2)
            os.close(screen)


@contextmanager
def _environment(**settings: str) -> Iterator[None]:
    """For the import alone. What it sets for itself is undone too."""
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


_DEFAULTS = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "1"}  # oneDNN convolves 2.5 times faster

with _quiet(), _environment(**_DEFAULTS | dict(os.environ) | {"KERAS_BACKEND": "tensorflow"}):
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()  # the search for GPUs is noisy too

if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"loa-tf's layers need Keras on TensorFlow, and it runs on {keras.backend.backend()} here"
    )
if (_asked := os.environ.get("KERAS_BACKEND") or "tensorflow") != "tensorflow":
    warnings.warn(f"Keras was started on TensorFlow, which loa-tf needs, and not on {_asked}", stacklevel=2)
if tf.config.list_physical_devices("GPU"):  # TF32 keeps 10 bits, too few to compare close energies
    tf.config.experimental.enable_tensor_float_32_execution(False)
if "LOA_TF_THREADS" in os.environ:
    with suppress(RuntimeError):  # the caller has started TensorFlow already
        tf.config.threading.set_intra_op_parallelism_threads(thread_count())
        tf.config.threading.set_inter_op_parallelism_threads(thread_count())


def has_spare_thread() -> bool:
    """Whether Python code that the graph now being traced calls may run a graph of its own.

    Each replica's call holds one of TensorFlow's threads. With none left, that graph would wait for ever.
    """
    if not tf.inside_function():
        return True
    setting = os.environ.get("TF_NUM_INTEROP_THREADS", "").strip()
    usual = (int(setting) if setting.isdecimal() else 0) or allowed_cores()
    held = len(tf.distribute.get_strategy().extended.worker_devices) if tf.distribute.has_strategy() else 1
    return (tf.config.threading.get_inter_op_parallelism_threads() or usual) > held


@functools.cache
def tfp() -> ModuleType:
    """TensorFlow Probability, which takes seconds to import."""
    with _quiet(), _environment():
        import tensorflow_probability

        tensorflow_probability.distributions  # noqa: B018  (the package loads lazily)
    return tensorflow_probability
