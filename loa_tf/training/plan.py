"""What a config asks for: the tasks, the stairs and the streams of batches."""

import functools
import hashlib
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf.datasets.cohort import Cohort
from loa_tf.datasets.folders import contrast_names
from loa_tf.datasets.raw_cohort import RawCohort
from loa_tf.files import read_mask
from loa_tf.files.masks import is_mask_file, load_mask, mask_name
from loa_tf.models.files import family_of
from loa_tf.models.tasks import ANY_SCAN, Task
from loa_tf.network.base import Network
from loa_tf.network.storage import NETWORKS
from loa_tf.physics.masks import mask_family, parse_mask
from loa_tf.settings.batches import half_batch, mixes_tasks
from loa_tf.settings.config import Config, TrainingConfig
from loa_tf.settings.regimes import architecture
from loa_tf.settings.tasks import join_task, split_task
from loa_tf.training.examples.batches import Batches, Stream
from loa_tf.training.examples.masked_slices import MaskedSlice, masked_slices
from loa_tf.training.examples.patches import Patches
from loa_tf.training.examples.raw_batches import RawBatches

PROBE_BATCH, PROBE_ROUNDS = 8, 4  # the slice-task pairs that score a stair


@dataclass(frozen=True)
class Plan:
    """A run, laid out. Rounds are counted from the start of the run."""

    config: Config
    training: TrainingConfig  # the config's, with the rounds that the stairs really have
    tasks: tuple[Task, ...]
    masks: tuple[np.ndarray, ...]  # one for each task
    streams: Mapping[str, Stream]
    probe: Stream | None  # fixed, evenly spread validation slices
    cases: Sequence[MaskedSlice] = ()  # in their place, for raw scans
    start: Network | None = None  # the model to start from

    @property
    def adds_phases(self) -> bool:
        """Otherwise its stairs are only the moments at which it is validated."""
        return len(set(self.training.stairs)) > 1

    @property
    def keeps_best(self) -> bool:
        """Whether the result is the stair that validates best, and not the last."""
        return self.start is not None or self.config.raw.use

    @property
    def ends(self) -> list[int]:
        """The round that ends each stair."""
        return list(itertools.accumulate(self.training.rounds))

    def work(self, rounds: int) -> int:
        """The phases in the first `rounds` rounds, which is what their time grows with."""
        stairs = zip(self.training.stairs, self.training.rounds, self.ends, strict=True)
        return sum(phases * min(max(rounds - end + length, 0), length) for phases, length, end in stairs)


def make_plan(config: Config, cohort: Cohort | RawCohort, start: Network | None = None) -> Plan:
    """Lay out a run of `config` on `cohort`."""
    if isinstance(cohort, RawCohort):
        return _plan_of_raw_scans(config, cohort, start)
    return replace(LAYOUTS[config.prior](config, cohort), start=start)


def _plan_of_slices(config: Config, cohort: Cohort) -> Plan:
    tasks, masks = _tasks(config, cohort.train.shape)
    training, mixed = config.training, mixes_tasks(config)
    batches = Batches(cohort.train, tasks, masks, training.batch, config.acquisition, (config.seed, 0), mixed)
    if config.method == "meta":
        training = replace(training, rounds=tuple(_rounds_to_tolerance(training, n) for n in training.rounds))
        half = replace(batches, size=half_batch(config, len(tasks)))
        streams = {
            "train": half,
            "validation": replace(half, slices=cohort.validation, seed=(config.seed, 1)),
        }
    else:
        streams = {"train": replace(batches, slices=cohort.train + cohort.validation)}

    pools = [cohort.validation.of(contrast) for contrast in dict.fromkeys(task.contrast for task in tasks)]
    spread = functools.reduce(operator.add, (pool.spread(PROBE_BATCH * PROBE_ROUNDS) for pool in pools))
    probe = replace(batches, slices=spread, size=PROBE_BATCH, seed=(config.data.seed, 2), mixed=True)
    return Plan(config, training, tasks, masks, streams, probe)


def _plan_of_patches(config: Config, cohort: Cohort) -> Plan:
    """The `general` model has one task, and a new mask for every piece of an image."""
    patches = Patches(cohort.train, config.training.batch, config.acquisition, (config.seed, 0))
    probe = replace(patches, slices=cohort.validation, size=PROBE_BATCH, seed=(config.data.seed, 2))
    return Plan(config, config.training, (ANY_SCAN,), (np.zeros(0),), {"train": patches}, probe)


LAYOUTS = {"paper": _plan_of_slices, "ridges": _plan_of_patches}  # of a run on images, by its prior


def _plan_of_raw_scans(config: Config, cohort: RawCohort, start: Network | None) -> Plan:
    """A start keeps its tasks, and each slice has the weight that `reconstruct` would give it."""
    if config.method == "meta":
        raise InputError("raw scans are learned from by the method multitask, not meta")
    tasks = (ANY_SCAN,) if start is None else start.tasks
    network = start or new_network(config, tasks)
    batches = RawBatches(cohort.train, config, network.snapshot())
    digest = np.frombuffer(" ".join(map(_mask_text, config.masks)).encode(), np.uint8)
    validation = masked_slices(cohort.validation, config, config.raw.scored_slices)
    return Plan(
        config, config.training, tasks, (digest,) * len(tasks), {"train": batches}, None, validation, start
    )


def _mask_text(mask: str) -> str:
    """Raw scans differ in size, so what stands for a mask's points is its spec, or its file's hash."""
    return hashlib.sha256(read_mask(mask).tobytes()).hexdigest() if is_mask_file(mask) else mask


def new_network(config: Config, tasks: Sequence[Task], backend: str = "auto") -> Network:
    """The untrained network of a run."""
    settings = architecture(config)
    return NETWORKS[family_of(settings).network](tasks, config=settings, seed=config.seed, backend=backend)


def load_task(text: str, shape: tuple[int, int], seed: int) -> tuple[Task, np.ndarray]:
    """The noise-free task of a mask's spec or file, which may follow a contrast, and its mask."""
    contrast, spec = split_task(text)
    contrast, mask = ",".join(contrast_names(contrast)), load_mask(spec, shape, seed)
    family = mask_family(mask) if is_mask_file(spec) else parse_mask(spec).family
    return Task(join_task(contrast, mask_name(spec)), family, float(mask.mean()), contrast=contrast), mask


def _tasks(config: Config, shape: tuple[int, int]) -> tuple[tuple[Task, ...], tuple[np.ndarray, ...]]:
    """Every mask at every noise level and count of coils."""
    tasks, masks = [], []
    for text in config.masks:
        task, mask = load_task(text, shape, config.data.seed)
        for noise, coils in dict.fromkeys(
            itertools.product(config.acquisition.noise, config.acquisition.coils)
        ):
            name = task.name + (f"@{noise:g}" if noise else "") + (f"x{coils}" if coils > 1 else "")
            tasks.append(replace(task, name=name, noise=noise, coils=coils))
            masks.append(mask)
    return tuple(tasks), tuple(masks)


def _rounds_to_tolerance(c: TrainingConfig, most: int) -> int:
    """How often Algorithm 2's `while δ > δ_tol` passes, up to `most`."""
    if c.delta_start <= c.delta_tol:
        raise InputError("training.delta_start must be above training.delta_tol, or no round would run")
    rounds, delta = 0, c.delta_start
    while delta > c.delta_tol and rounds < most:
        rounds, delta = rounds + 1, c.delta_decay * delta
    return rounds if c.delta_tol else most  # δ may underflow, but it never reaches zero
