"""How `train` reads a folder, and what it refuses before any training."""

import numpy as np
import pytest

import loa_tf
from loa_tf.api.recipes import scoring_settings, training_settings
from loa_tf.datasets.raw_cohort import load_raw_cohort
from loa_tf.files import Scan, write_kspace
from loa_tf.models.files import read_model
from loa_tf.settings.config import DataConfig
from loa_tf.settings.config_file import to_dict
from loa_tf.settings.profiles import profile
from tests import raw_toy
from tests.release import OLD_FILES
from tests.scans import head, run


def settings(data, start=None, **given):
    usual = dict.fromkeys(["profile", "method", "config", "contrast", "masks", "seed"])
    return training_settings(data, start and read_model(start), **usual | {"self_supervised": False} | given)


@pytest.fixture
def scans(tmp_path):
    return raw_toy.write_scans(tmp_path / "scans", split=None)


@pytest.fixture
def images(tmp_path):
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", head() * np.exp(1j))  # complex, and yet no k-space
    return tmp_path


def test_raw_scans_train_a_general_model(scans):
    chosen = settings(scans)
    assert (chosen.profile, chosen.raw.use, chosen.training.rounds) == (
        "general",
        True,
        profile("general").training.rounds,
    )
    assert settings(scans, config=to_dict(chosen)) == chosen


def test_images_train_by_multitask_unless_the_paper_is_asked_for(images):
    assert settings(images) == profile("cpu", "multitask")
    assert settings(images, method="meta") == profile("cpu")
    assert settings(images, profile="printed") == profile("printed", "meta")


@pytest.mark.parametrize(
    "given", [{"profile": "cpu"}, {"method": "meta"}, {"config": {"raw": {"use": False}}}]
)
def test_the_papers_training_makes_images_of_raw_scans(scans, given):
    assert settings(scans, **given) == profile("cpu", given.get("method", "multitask"))


@pytest.mark.parametrize("name", ["general", "t1", OLD_FILES / "scanner.keras"])
def test_a_start_gives_the_architecture_and_a_short_schedule(scans, name):
    chosen = settings(scans, name)
    assert read_model(name).config == (chosen.ridges if chosen.prior == "ridges" else chosen.network)
    assert chosen.raw.use and chosen.method == "multitask" and sum(chosen.training.rounds) <= 300
    assert settings(scans, name, config=to_dict(chosen)) == chosen


def test_the_general_model_is_scored_on_images_as_the_others_are(images):
    model = read_model("general")
    assert scoring_settings(model, images, None, None, raw=True).data == DataConfig()
    assert scoring_settings(model, None, None, None, raw=True).data == profile("demo").data


def test_any_format_and_size_is_read_and_two_patients_suffice(tmp_path):
    write_kspace(tmp_path / "a.cfl", Scan(raw_toy.kspace("a")))
    write_kspace(tmp_path / "b.h5", Scan(np.pad(raw_toy.kspace("b"), [(0, 0), (0, 0), (0, 0), (8, 8)])))
    cohort = load_raw_cohort(tmp_path, settings(tmp_path))
    slices = cohort.train + cohort.validation
    assert {each.load().kspace.shape for each in slices} == {(1, 2, 32, 40), (1, 1, 28, 52)}
    assert all(each.is_full for each in slices) and not cohort.test


def test_a_large_cohort_is_sampled_evenly_and_no_patient_is_in_two_parts(tmp_path):
    for n in range(10):
        np.savez(tmp_path / f"{n}.npz", kspace=np.repeat(raw_toy.kspace("b"), 5, 0), axes="schw")
    cohort = load_raw_cohort(tmp_path, settings(tmp_path, config={"raw": {"training_slices": 9}}))
    parts = [{each.patient for each in part} for part in (cohort.train, cohort.validation, cohort.test)]
    assert len(cohort.train) == 9 and list(map(len, parts)) == [6, 2, 2] and len(set().union(*parts)) == 10


def test_a_mixed_folder_is_refused_or_read_as_images_with_a_warning(scans):
    np.save(scans / "picture.npy", head())
    assert "such as c.npz, and images, such as picture.npy" in run(
        "train", "--data", scans, "--from", "t1", code=2
    )
    with pytest.warns(UserWarning, match="count as images too"):
        assert settings(scans) == profile("cpu", "multitask")


@pytest.mark.parametrize(
    ("written", "flags", "cause"),
    [
        ({"mask": raw_toy.MASK}, [], "--self-supervised` learns from undersampled scans"),
        ({"names": "a", "split": None}, ["--from", "general"], "at least two patients"),
        ({}, ["--from", "general", "--profile", "cpu"], "another prior"),
        ({}, ["--from", "absent"], "not a file, a run folder or a shipped model"),
        ({}, ["--from", "t1", "--method", "meta"], "multitask, not meta"),
        ({}, ["--from", "general", "--mask", "cartesian:5"], "need a measured centre"),
        ({}, ["--from", "general", "--mask", "cartesian:100"], "leaves nothing to reconstruct"),
    ],
)
def test_bad_input_is_named_and_leaves_no_run(tmp_path, written, flags, cause):
    scans = raw_toy.write_scans(tmp_path / "scans", **written)
    assert cause in run("train", "--data", scans, "-o", tmp_path / "run", *flags, code=2)
    assert not (tmp_path / "run").exists()


def test_self_supervision_needs_raw_scans(images):
    assert "holds only images" in run("train", "--data", images, "--self-supervised", code=2)
    assert "pass --data" in run("train", "--self-supervised", code=2)


def test_a_radial_scan_is_refused(scans):
    spokes = np.linspace(-16, 15, 32) * np.exp(1j * np.linspace(0, np.pi, 20, endpoint=False))[:, None]
    trajectory = np.stack([spokes.real, spokes.imag], -1)
    np.savez(scans / "a.npz", kspace=np.exp(-abs(spokes))[None] + 0j, trajectory=trajectory, shape=(32, 32))
    with pytest.raises(loa_tf.InputError, match=r"a\.npz.*on a Cartesian grid"):
        loa_tf.train(scans, start="general", progress=False)
