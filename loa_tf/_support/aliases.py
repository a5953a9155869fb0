"""The paths that modules had in 0.1.0. Importing one gives the module that now does its job."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "loa_tf.comparison": "loa_tf.reporting.comparison",
    "loa_tf.config": "loa_tf.settings.config",
    "loa_tf.config_file": "loa_tf.settings.config_file",
    "loa_tf.convergence": "loa_tf.reporting.convergence",
    "loa_tf.errors": "loa_tf._support.errors",
    "loa_tf.evaluation": "loa_tf.inference.evaluation",
    "loa_tf.files": "loa_tf._support.files",
    "loa_tf.metrics": "loa_tf.reporting.metrics",
    "loa_tf.network.algorithm": "loa_tf.solver.algorithm",
    "loa_tf.network.fused": "loa_tf.priors.fused",
    "loa_tf.network.fused._kernel": "loa_tf.priors.fused._kernel",
    "loa_tf.network.fused.ops": "loa_tf.network.fused_ops",
    "loa_tf.network.fused.sweep": "loa_tf.priors.fused.sweep",
    "loa_tf.network.measurements": "loa_tf.inference.solve",
    "loa_tf.network.solve": "loa_tf.inference.solve",
    "loa_tf.network.tasks": "loa_tf.models.tasks",
    "loa_tf.network.trace": "loa_tf.solver.trace",
    "loa_tf.physics.data_term": "loa_tf.network.data_term",
    "loa_tf.physics.espirit": "loa_tf.physics.coils.espirit",
    "loa_tf.physics.sense": "loa_tf.inference.prepare",
    "loa_tf.profiles": "loa_tf.settings.profiles",
    "loa_tf.reconstruction": "loa_tf.inference.reconstruction",
    "loa_tf.runtime": "loa_tf._support.runtime",
    "loa_tf.simulation": "loa_tf.api.simulation",
    "loa_tf.tables": "loa_tf.reporting.tables",
    "loa_tf.threads": "loa_tf._support.threads",
    "loa_tf.training.holdout": "loa_tf.inference.holdout",
    "reproduce.bootstrap": "reproduce.judging.bootstrap",
    "reproduce.defaults": "reproduce.running.defaults",
    "reproduce.estimate": "reproduce.running.estimate",
    "reproduce.figures": "reproduce.output.figures",
    "reproduce.folder": "reproduce.output.folder",
    "reproduce.jobs": "reproduce.running.jobs",
    "reproduce.outputs": "reproduce.output.publishing",
    "reproduce.paper": "reproduce.judging.paper",
    "reproduce.plan": "reproduce.running.plan",
    "reproduce.plots": "reproduce.output.plots",
    "reproduce.report": "reproduce.output.report",
    "reproduce.results": "reproduce.judging.results",
    "reproduce.runner": "reproduce.running.runner",
    "reproduce.shards": "reproduce.running.shards",
    "reproduce.sheets": "reproduce.judging.sheets",
    "reproduce.study": "reproduce.experiments.study",
    "reproduce.tables": "reproduce.judging.tables",
    "reproduce.total_variation": "reproduce.experiments.total_variation",
    "reproduce.verdicts": "reproduce.judging.verdicts",
}


class _Redirect:
    """The finder and the loader of the old paths. It imports nothing until one of them is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's blank module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Come first, or Python would load the modules of a moved package again under the old name."""
    if not any(isinstance(finder, _Redirect) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Redirect())
