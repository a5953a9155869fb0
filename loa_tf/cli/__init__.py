"""The `loa-tf` command. Each subcommand imports what it needs when it runs, so `--help` answers at once."""

import atexit
import gc
import os

import click

from loa_tf import __version__
from loa_tf.cli import (
    adapt,
    denoise,
    evaluate,
    info,
    inspect,
    mask,
    reconstruct,
    score,
    simulate,
    study,
    train,
)
from loa_tf.cli.errors import Group


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="loa-tf")
def main() -> None:
    """Reconstruct undersampled MRI with a tiny, provably convergent, meta-learned network.

    `loa-tf train` with no options trains on built-in demo data, in minutes.
    """
    if click.get_current_context().invoked_subcommand in ("reconstruct", "denoise", "study"):  # often brief
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the solver has threads of its own
        gc.set_threshold(100_000)  # imports make many objects, and no garbage
        atexit.register(gc.freeze)  # spares the last search for garbage


for module in (train, adapt, evaluate, reconstruct, denoise, study, score, inspect, simulate, mask, info):
    main.add_command(module.command)
