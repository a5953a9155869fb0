"""TensorFlow and Keras, imported quietly and set up for small convolutions. Import them from here."""

import functools
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType

from loa_tf._support.threads import thread_count

__all__ = ["keras", "tf", "tfp"]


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


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")  # 2.5 times faster convolutions on the Keras path
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")  # or the first process takes all of a GPU's memory
os.environ["KERAS_BACKEND"] = "tensorflow"

with _quiet():
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()  # the search for GPUs is noisy too

tf.get_logger().setLevel(logging.ERROR)
if "LOA_TF_THREADS" in os.environ:
    with suppress(RuntimeError):  # the caller has started TensorFlow already
        tf.config.threading.set_intra_op_parallelism_threads(thread_count())
        tf.config.threading.set_inter_op_parallelism_threads(thread_count())


@functools.cache
def tfp() -> ModuleType:
    """TensorFlow Probability, which takes seconds to import."""
    with _quiet():
        import tensorflow_probability

        tensorflow_probability.distributions  # noqa: B018  (the package loads lazily)
    return tensorflow_probability
