"""Models through `.keras` files, and copies with a new task."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.models.files import open_model
from loa_tf.models.tasks import Task
from loa_tf.network.storage import load_model, save_model
from tests.problems import TASKS, make_model, values
from tests.reference import assert_close, make_batch

IN_A_NEW_PROCESS = """
import sys
sys.modules["loa_tf.priors.fused._kernel"] = None  # as if installed without a C compiler
import keras, numpy as np
import loa_tf.network.model
model = keras.saving.load_model("model.keras", safe_mode=True)
np.save("images.npy", model(dict(np.load("batch.npz"))))
print(model.backend, model.backend_reason)
"""


@pytest.fixture(scope="module")
def model():
    model = make_model(dtype="float32", backend="auto", filters=3, a=500.0)
    model.stair.assign(2)
    model.card.update(note="têtes", stairs=[30.5, 31.0], patients={"train": ["a"]})
    return model


@pytest.fixture(scope="module")
def path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("a rün") / "model.keras"
    save_model(model, path)
    return path


def test_a_file_or_its_folder_gives_the_model_back_bit_for_bit(model, path):
    for loaded in (load_model(path), load_model(str(path.parent), backend="keras")):
        assert (loaded.config, loaded.tasks, loaded.card) == (model.config, TASKS, model.card)
        assert loaded.phases == 2
        np.testing.assert_equal(values(loaded), values(model))
    assert loaded.backend == "keras"


def test_it_loads_in_safe_mode_in_a_new_process_without_the_kernel(model, path, monkeypatch):
    batch = make_batch(dtype="complex64")
    np.savez(path.parent / "batch.npz", **batch)
    monkeypatch.delenv("LOA_TF_BACKEND", raising=False)
    done = subprocess.run(
        [sys.executable, "-c", IN_A_NEW_PROCESS], cwd=path.parent, capture_output=True, text=True
    )
    assert done.stdout.startswith("keras the C kernel was not built"), done.stderr
    assert_close(np.load(path.parent / "images.npy"), model(batch), 1e-5)


def test_a_model_keeps_the_constants_that_it_was_saved_with(tmp_path):
    model = load_model("general")
    model.recipe = own = replace(
        model.recipe, pilot=replace(model.recipe.pilot, scale=0.03), virtual_coils=None
    )
    save_model(model.with_task(TASKS[0], 0.5), tmp_path / "own.keras")
    assert (
        open_model(tmp_path / "own.keras").recipe
        == load_model(tmp_path / "own.keras").snapshot().recipe
        == own
    )


def test_a_missing_model_and_a_bad_destination_are_named(model, path, tmp_path):
    with pytest.raises(InputError, match="t3 is not a file, a run folder or a shipped model"):
        load_model("t3")
    with pytest.raises(InputError, match=r"has no model\.keras"):
        load_model(tmp_path)
    with pytest.raises(InputError, match=r"must end in \.keras"):
        save_model(model, tmp_path / "model.h5")
    with pytest.raises(InputError, match="`overwrite=True`"):
        save_model(model, path)


def test_with_task_copies_theta_bit_for_bit(model):
    task = Task("cartesian:30", "cartesian", 0.3)
    added = model.with_task(task, 0.125)
    replaced = added.with_task(TASKS[0], 1.0)
    assert replaced.tasks == added.tasks == (*TASKS, task) and model.tasks == TASKS
    assert_close(added.task_weights, [*model.task_weights, 0.125], 1e-6)
    assert_close(replaced.task_weights, [1, model.task_weights[1], 0.125], 1e-6)
    np.testing.assert_equal(values(replaced)[:-1], values(model)[:-1])
    assert (replaced.phases, replaced.card) == (2, model.card)
    assert replaced.card["stairs"] is not model.card["stairs"]
