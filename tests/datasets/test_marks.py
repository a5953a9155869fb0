"""Knowing training patients by their scans."""

import json

import nibabel
import numpy as np
import pytest

from loa_tf.datasets.cohort import load_cohort
from loa_tf.datasets.marks import is_marked, marks_of, seen
from loa_tf.datasets.phantoms import phantom
from loa_tf.datasets.slices import Labelled
from loa_tf.models.files import read_model
from loa_tf.settings.config import DataConfig


def scan(name, seed, contrast="t1", shape=(96, 112)):
    return [Labelled(name, contrast, image) for image in phantom(shape, 3, contrast, seed)]


def card(*scans):
    names = {"train": [each[0].patient for each in scans]}
    return {"marks": marks_of(sum(scans, [])), "patients": names, "config": {"data": {"contrast": "t1"}}}


@pytest.mark.parametrize(
    "change",
    [lambda x: np.round(255 * x), lambda x: x.T[::-1], lambda x: np.pad(x, (20, 21)), lambda x: 1j * x[8:-8]],
)
def test_a_scan_is_known_under_another_name_and_in_another_form(change):
    others = [each._replace(image=change(each.image)) for each in scan("new", 0) + scan("stranger", 1)]
    assert seen({"start": {"card": card(scan("a", 0))}}, others) == ["new"]


@pytest.mark.parametrize("shape", [(32, 32), (160, 180)])
def test_strangers_are_not_known_even_by_the_same_names(shape):
    trained = card(*(scan(f"p{n}", n, shape=shape) for n in range(10)))
    assert seen(trained, [each for n in range(10) for each in scan(f"p{n}", 10 + n, shape=shape)]) == []


def test_a_whole_volume_is_known_without_a_name():
    assert [is_marked(card(scan("a", 0)), phantom((96, 112), 3, "t1", seed)) for seed in (0, 1)] == [
        True,
        False,
    ]


def test_the_name_decides_where_marks_cannot():
    trained = card(scan("a", 0))
    assert seen(trained, scan("a", 0, "t2")) == seen({"patients": trained["patients"]}, scan("a", 1)) == ["a"]


@pytest.mark.parametrize("name", ["t1", "t2", "t1-adaptable", "t2-adaptable"])
def test_a_shipped_model_knows_its_patients_in_the_decathlons_packaging(name, brats, tmp_path):
    trained, contrasts = read_model(name).card, ["flair", "t1", "t2"]
    (tmp_path / "imagesTr").mkdir()
    (tmp_path / "dataset.json").write_text(json.dumps({"modality": dict(enumerate(contrasts))}))
    for n, part in enumerate(("train", "validation", "test")):
        patient = trained["patients"][part][-1]
        volumes = [nibabel.load(next((brats / patient).glob(f"*{c}.nii*"))).get_fdata() for c in contrasts]
        nibabel.save(
            nibabel.Nifti1Image(np.stack(volumes, -1), np.eye(4)), tmp_path / f"imagesTr/BRATS_{n}.nii"
        )
    for contrast in contrasts:
        everyone = load_cohort(tmp_path, DataConfig(contrast, slices=3)).everyone
        assert seen(trained, everyone) == ["BRATS_0", "BRATS_1"]
