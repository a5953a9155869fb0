"""The Keras layers define the regulariser: what they compute is what reconstructs and what is trained."""

import numpy as np
import pytest

import loa_tf
from loa_tf.priors.paper.layers import ComplexConv2D, Regulariser, SmoothedReLU
from loa_tf.settings.config import TrainingConfig
from loa_tf.training.algorithms.trainer import Trainer
from tests.problems import make_model, paired
from tests.reference import assert_close, make_batch


class Halved(SmoothedReLU):
    def call(self, z):
        return 0.5 * super().call(z)


def test_a_subclass_with_another_call_changes_the_image_and_the_gradient():
    """Halving the activation is the same as halving the kernel after it."""
    own = Regulariser(depth=2, dtype="float64")
    own.activation = Halved(own.config.d, dtype="float64")
    usual, subclassed, halved = (
        make_model(alpha=(1,), tau=(0.5,), depth=2, regulariser=each) for each in (None, own, None)
    )
    for variable in halved.regulariser.convolutions[1].weights:
        variable.assign(0.5 * variable)
    batch, models = make_batch(images=1), (usual, subclassed, halved)
    images = [loa_tf.reconstruct(batch["kspace"], batch["mask"], model).image for model in models]
    gradients = [Trainer.of(model, TrainingConfig()).loss_gradient(paired(batch))[0][0] for model in models]
    for before, ours, expected in (images, gradients):
        assert_close(ours, expected, 1e-6)
        assert np.linalg.norm(ours - before) > 1e-4 * np.linalg.norm(before)


@pytest.mark.parametrize("layer", [ComplexConv2D, SmoothedReLU])
def test_a_shipped_model_runs_each_layers_call_under_the_keras_backend(layer, monkeypatch):
    kspace, usual = make_batch(images=1, dtype="complex64")["kspace"], layer.call
    before = loa_tf.reconstruct(kspace, model="t1", phases=1).image
    monkeypatch.setattr(layer, "call", lambda self, z: 0.1 * usual(self, z))
    after = loa_tf.reconstruct(kspace, model="t1", phases=1, backend="keras").image
    assert np.linalg.norm(after - before) > 1e-3 * np.linalg.norm(before)
