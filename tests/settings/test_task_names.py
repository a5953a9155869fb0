"""Tasks as people type them."""

import pytest

import loa_tf
from loa_tf.settings.tasks import task_name


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("T1 : Radial : 20 %", "t1:radial:20"),
        ("T1, T2:radial:20", "t1,t2:radial:20"),
        ("t1:radial:20\xa0%", "t1:radial:20"),
        ("knees:uniform:3,\tcentre=16", "knees:uniform:3,centre=16"),
        ("c:/masks/lines.npy", "lines.npy"),
    ],
)
def test_a_task_has_one_name(typed, name):
    assert task_name(typed) == name


def test_a_contrast_of_two_words_is_named_as_the_cause():
    with pytest.raises(loa_tf.InputError, match="the contrast is a word.*t1_post"):
        loa_tf.evaluate("t1", "t1_post:radial:20")
