"""Adaptation to a new mask, with reference images."""

import numpy as np
import pytest

from loa_tf.network.storage import load_model
from loa_tf.recon.evaluation import evaluate
from loa_tf.settings.config import AdaptationConfig
from loa_tf.training.algorithms import adaptation
from tests import toy

MASK = "radial:25"
FIT = AdaptationConfig(slices=2, epochs=20, batch=2, learning_rate=0.4, final_learning_rate=0.02)


@pytest.fixture(scope="module")
def adapted():
    """A shipped model with its task weights spoilt, the copy that was fitted, and the result."""
    model = load_model("t1")
    model.omega.assign(np.full(len(model.tasks), -4.0))
    fitted, usual = [], adaptation.Trainer.fit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptation.Trainer, "fit", lambda s, *a, **k: (fitted.append(s), usual(s, *a, **k)))
        result = adaptation.adapt(model, MASK, toy.cohort().train, FIT, progress=False)
    return model, fitted[0].network, result


def test_theta_and_the_other_tasks_stay_bit_for_bit(adapted):
    model, fitted, result = adapted
    for before, *after in zip(load_model("t1").theta, model.theta, fitted.theta, result.theta, strict=True):
        assert {variable.numpy().tobytes() for variable in after} == {before.numpy().tobytes()}
    others = [task.name != MASK for task in result.tasks]
    assert set(result.omega.numpy()[others]) == {-4.0}


def test_the_fitted_weight_is_used_and_gives_better_images(adapted):
    model, _, result = adapted
    before, after = (evaluate(network, MASK, toy.cohort().test) for network in (model, result))
    assert after.weight == pytest.approx(result.card["adaptations"][MASK]["weight"])
    assert after.scores.psnr.mean() > before.scores.psnr.mean() + 1
