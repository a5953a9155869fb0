"""A run's first network: new, or with the weights of a trained model."""

from loa_tf.datasets.cohort import Cohort
from loa_tf.datasets.raw_cohort import RawCohort
from loa_tf.models.tasks import for_contrast
from loa_tf.network.base import Network, logit
from loa_tf.network.storage import load_model
from loa_tf.settings.config import Config
from loa_tf.settings.regimes import architecture
from loa_tf.training.algorithms.trainer import assign, network_state, read
from loa_tf.training.plan import Plan, make_plan, new_network
from loa_tf.training.runs.checkpoints import Checkpoint, Record, load_checkpoint
from loa_tf.training.runs.folder import RunFolder, identity


def first_network(plan: Plan, backend: str) -> Network:
    """With a start, each task that it lacks gets the weight that it would choose for that task."""
    if (start := plan.start) is None:
        return new_network(plan.config, plan.tasks, backend)
    start.check_as_start()
    network, model = start.like(plan.tasks, architecture(plan.config), backend), start.snapshot()
    known = dict(zip(start.tasks, start.omega.numpy(), strict=True))
    for task, mask in zip(plan.tasks, plan.masks, strict=True):
        if task not in known:
            known[task] = logit(
                for_contrast(model, task.contrast).weight_for(mask, task.noise, task.coils)[0]
            )
    network.omega.assign([known[task] for task in plan.tasks])
    return network


def own_start(config: Config, cohort: Cohort | RawCohort, folder: RunFolder, digest: str) -> Network | None:
    """For a run that goes on without the model that it started from: the best that it has itself."""
    if folder.model.exists():
        return load_model(folder.model)
    plan = make_plan(config, cohort)
    folder.check(identity(plan, cohort.fingerprint) | {"start": digest})
    network = new_network(config, plan.tasks)
    state = load_checkpoint(folder.checkpoints, Checkpoint({}, read(network_state(network)), Record()))
    assign(network_state(network), state.kept)
    return network if state.record.rounds else None
