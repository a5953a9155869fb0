"""Stairs and batches, as a config lays them out."""

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.training.plan import make_plan
from tests import toy


def plan(**changes):
    return make_plan(toy.config(**changes), toy.cohort())


def test_the_papers_delta_schedule_gives_107_rounds_a_stair():
    assert 1e-3 * 0.95**106 > 4.35e-6 > 1e-3 * 0.95**107
    schedule = {"rounds": [50, 500], "delta_start": 1e-3, "delta_decay": 0.95, "delta_tol": 4.35e-6}
    assert plan(training=schedule).ends == [50, 157]
    assert plan(training=schedule, method="multitask").ends == [50, 550]
    with pytest.raises(InputError, match="delta_start must be above"):
        plan(training={"delta_start": 1e-9})


def test_work_weighs_rounds_by_their_phases():
    assert [plan().work(rounds) for rounds in range(7)] == [0, 1, 2, 3, 5, 7, 9]


@pytest.mark.parametrize(("batch", "size"), [(1, 3), (6, 3), (8, 6)])
def test_both_of_algorithm_2s_batches_hold_every_task(batch, size):
    for stream in plan(training={"batch": batch}).streams.values():
        for n in range(4):
            assert list(np.bincount(stream(n)["task"])) == [size // 3] * 3


def test_streams_keep_to_their_patients():
    split, meta = toy.cohort().split, plan()
    for part, stream in meta.streams.items():
        assert set(stream.slices.patients) == set(split[part])
    assert set(meta.probe.slices.patients) == set(split["validation"])
    [plain] = plan(method="multitask").streams.values()
    assert set(plain.slices.patients) == {*split["train"], *split["validation"]} and plain.size == 6


def test_a_pass_meets_every_slice_once_in_an_order_fixed_by_the_seed():
    def sums(seed):
        stream = plan(method="multitask", training={"batch": 4}, seed=seed).streams["train"]
        return [float(abs(image).sum()) for n in range(2) for image in stream(n)["truth"]]

    assert len(set(sums(0))) == 8
    assert sums(0) == sums(0) != sums(1) and sorted(sums(0)) == sorted(sums(1))


def test_a_batch_is_measured_with_the_coils_of_its_tasks():
    laid_out = plan(method="multitask", acquisition={"coils": [1, 3]})
    batches = [laid_out.streams["train"](n) for n in range(8)]
    for batch in batches:
        assert {laid_out.tasks[index].coils for index in batch["task"]} == {batch["kspace"].shape[1]}
    assert {index for batch in batches for index in batch["task"]} == set(range(6))
