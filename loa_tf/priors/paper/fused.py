"""The kernel as a TensorFlow function that can be differentiated twice.

With p = (x, kernels, ε), back-propagating (r, v) through (R, ∇R) asks for G = ∇ₚ(r R + ⟨v, ∇R⟩), which is
the derivative of (1 + r e1) ∇ₚR along x + v e1. Hessians are symmetric, so back-propagating q through G asks
for the derivatives of G, R and ∇R along p + q e2. Each is one sweep of the kernel, which stores nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any

from loa_tf._support.runtime import tf
from loa_tf.priors.fused.sweep import Jets, sweep
from loa_tf.settings.config import NetworkConfig


def flat_kernels(regulariser: Any) -> tf.Tensor:
    """The layers' kernels, end to end."""
    return tf.concat([tf.reshape(conv.kernel(), [-1]) for conv in regulariser.convolutions], 0)


def value_and_gradient(
    config: NetworkConfig, kernels: tf.Tensor, x: tf.Tensor, epsilon: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """What a call of the `Regulariser` gives."""

    def call(inputs: Sequence[tf.Tensor], pick: Callable[[Jets], tuple], like: Sequence[tf.Tensor]) -> list:
        outputs = tf.numpy_function(
            lambda *arrays: pick(sweep(config, *arrays)), inputs, [t.dtype for t in like], stateful=False
        )
        for output, template in zip(outputs, like, strict=True):
            output.set_shape(template.shape)
        return outputs

    @tf.custom_gradient
    def backward(*inputs: tf.Tensor) -> tuple[list, Callable]:
        def second(*q: Any) -> list:
            q = tuple(map(tf.convert_to_tensor, q))
            return call([*inputs, *q], lambda j: (*_by_p(j), j.value[2].astype("float32"), j.by_x[2]), inputs)

        return call(inputs, _by_p, inputs[:3]), second

    @tf.custom_gradient
    def forward(*p: tf.Tensor) -> tuple[list, Callable]:
        def first(r: Any, v: Any) -> list:
            return backward(*p, tf.cast(tf.convert_to_tensor(r), tf.float32), tf.convert_to_tensor(v))

        zeros = tf.zeros_like(p[2], tf.float64)
        return call(p, lambda j: (j.value[0], j.by_x[0]), [zeros, p[0]]), first

    value, gradient = forward(x, kernels, epsilon)
    return value, gradient


def _by_p(jets: Jets) -> tuple:
    return jets.by_x[-1], jets.by_kernels, jets.by_epsilon
