"""The paths that modules had in earlier releases. Importing one gives the module that now does its job."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# From an old package to the new homes of its modules. `old:new` is one that was renamed too.
HOMES = {
    "loa_tf": {
        "loa_tf._support": "errors runtime threads",
        "loa_tf.api": "simulation",
        "loa_tf.inference": "evaluation reconstruction",
        "loa_tf.reporting": "comparison convergence metrics tables",
        "loa_tf.settings": "config config_file profiles",
    },
    "loa_tf.data": {
        "loa_tf": "formats:files",
        "loa_tf.datasets": "cohort decathlon folders phantoms raw_cohort slices splits spool",
        "loa_tf.files": "agreement guesses masks off_grid:trajectories sampling",
    },
    "loa_tf.data.formats": {"loa_tf.files": "twix_pulseq:pulseq"},
    "loa_tf.data.formats.raw": {"loa_tf.files.raw": "off_grid:non_cartesian"},
    "loa_tf.inference": {"loa_tf.models": "tuning", "loa_tf.physics": "measurement"},
    "loa_tf.network": {
        "loa_tf.inference": "measurements:solve solve",
        "loa_tf.models": "tasks",
        "loa_tf.network": "energy:replay",
        "loa_tf.priors": "backend fused tensors:layers",
        "loa_tf.priors.paper": "fused_ops:fused layers regulariser:layers",
        "loa_tf.priors.ridges": "ridges:layers",
        "loa_tf.solver": "algorithm trace",
    },
    "loa_tf.network.fused": {"loa_tf.priors.paper": "ops:fused"},
    "loa_tf.physics": {
        "loa_tf.inference": "sense:prepare",
        "loa_tf.network": "data_term",
        "loa_tf.physics.coils": "espirit",
    },
    "loa_tf.priors": {"loa_tf.priors": "three_planes:combined"},
    "loa_tf.solver": {"loa_tf.models": "response:minimiser"},
    "loa_tf.training": {
        "loa_tf.inference": "holdout",
        "loa_tf.training.algorithms": "adaptation bilevel optimizers raw_trainer stairs trainer",
        "loa_tf.training.devices": "cluster replicas tracing",
        "loa_tf.training.examples": "batches exercises:masked_slices patches strips:raw_batches",
        "loa_tf.training.runs": "board callbacks checkpoints folder log picture reuse scoring signals start",
    },
    "reproduce": {
        "reproduce.experiments": "study total_variation",
        "reproduce.judging": "bootstrap paper results sheets tables verdicts",
        "reproduce.output": "figures folder outputs:publishing plots report",
        "reproduce.running": "defaults estimate jobs plan runner shards",
    },
}
MOVED = {
    f"{old}.{name.split(':')[0]}": f"{new}.{name.split(':')[-1]}"
    for old, homes in HOMES.items()
    for new, names in homes.items()
    for name in names.split()
}
EMPTIED = "loa_tf.data"  # a package of which nothing but the path is left


def _target(name: str) -> str | None:
    """A module of a moved package has moved with it."""
    package, _, own = name.rpartition(".")
    if name in MOVED or not package:
        return MOVED.get(name)
    return (home := _target(package)) and f"{home}.{own}"


class _Redirect:
    """The finder and the loader of the old paths. It imports nothing until one of them is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        found = name == EMPTIED or ((new := _target(name)) and find_spec(new))
        return ModuleSpec(name, self, is_package=True) if found else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's blank module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        if new := _target(module.__name__):
            sys.modules[module.__name__] = import_module(new)


def install() -> None:
    """Come first, or Python would load the modules of a moved package again under the old name."""
    if not any(isinstance(finder, _Redirect) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Redirect())
