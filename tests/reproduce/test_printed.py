"""The profile `printed`: the paper's settings, with only the length cut."""

from dataclasses import replace

import numpy as np
import pytest

from loa_tf._support.errors import InputError
from loa_tf.models.files import open_model
from loa_tf.models.tasks import Task
from loa_tf.settings.profiles import PRINTED_CUT, profile
from reproduce.experiments.variants import budget

METHODS = ("meta", "conventional")


@pytest.mark.parametrize("method", METHODS)
def test_uncut_it_has_the_papers_schedule_and_a_plain_xavier_start(method):
    whole, paper = profile("printed", method, cut=1), profile("paper", method)
    assert (whole.training, whole.adaptation, whole.data) == (paper.training, paper.adaptation, paper.data)
    assert (whole.network.input_gain, whole.network.mean_gain, whole.network.tied_steps) == (1, 1, True)


@pytest.mark.parametrize("cut", [None, 2, 3, 8, 53, 106])
@pytest.mark.parametrize("method", METHODS)
def test_both_methods_are_cut_by_one_factor_and_in_nothing_else(method, cut):
    whole, short = profile("printed", method, cut=1), profile("printed", method, cut=cut)
    assert budget(whole) / budget(short) == pytest.approx(cut or PRINTED_CUT, rel=0.01)
    length = {"rounds": whole.training.rounds, "inner_limit": whole.training.inner_limit}
    assert replace(short.training, **length) == whole.training and short.network == whole.network


@pytest.mark.parametrize(("name", "cut"), [("cpu", 2), ("printed", 0), ("printed", PRINTED_CUT + 1)])
def test_another_cut_is_refused(name, cut):
    with pytest.raises(InputError, match="only the profile printed"):
        profile(name, cut=cut)


@pytest.mark.slow
def test_tau_follows_the_papers_formula_in_keras_and_in_the_saved_file(tmp_path):
    from loa_tf.network.model import LOANet
    from loa_tf.network.storage import save_model

    config = replace(profile("printed").network, phases=2, alpha_start=2.0, tau_start=6.0)
    network = LOANet([Task("radial:20", "radial", 0.2)], config=config)
    save_model(network, tmp_path / "model.keras")
    for model in (network.snapshot(), open_model(tmp_path / "model.keras")):
        np.testing.assert_allclose([model.steps.alpha, model.steps.tau], [[2, 2], [1.5, 1.5]], rtol=1e-6)
