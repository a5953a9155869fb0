"""The paper's network: Algorithm 1 with its learned parameters, as a Keras model."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError, option
from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Model
from loa_tf.models.files import FORMAT_VERSION
from loa_tf.models.paper import PAPER, least_log_epsilon, paper_model, step_sizes
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, Unrolled, input_spec, logit
from loa_tf.network.data_term import times
from loa_tf.network.fused_replay import fused_replay
from loa_tf.network.history import Arrays, history_spec, outside_graph, record
from loa_tf.network.implicit import minimisers
from loa_tf.network.replay import BatchEnergy, coefficients, excess_rise, replay
from loa_tf.priors.paper import fused
from loa_tf.priors.paper.arrays import PaperPrior
from loa_tf.priors.paper.layers import ComplexConv2D, Regulariser, SmoothedReLU
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.protocols import Prior
from loa_tf.solver.trace import Branch

__all__ = ["FORMAT_VERSION", "LOANet", "input_spec", "logit"]


@keras.saving.register_keras_serializable("loa_tf")
class LOANet(Network):
    """θ is the regulariser's kernels, the step sizes α and τ, and ε₀."""

    FAMILY = PAPER

    def __init__(
        self,
        config: NetworkConfig,
        tasks: Sequence[Task],
        seed: int = 0,
        backend: str = "auto",
        **kwargs: Any,
    ) -> None:
        super().__init__(config, tasks, backend, **kwargs)
        # A saved file lists the variables in this order, and `models/paper.py` reads them by it.
        self.regulariser = Regulariser(config, seed, dtype=self.dtype, name="regulariser")
        self.log_alpha = self._constant("log_alpha", (config.phases,), np.log(config.alpha_start))
        self.log_tau = self._constant("log_tau", (config.phases,), np.log(config.tau_start))
        self.log_epsilon = self._constant("log_epsilon", (), np.log(config.epsilon_start))
        self._add_own()
        self.stair = self._constant("stair", (), config.phases, trainable=False)
        self.log_beta = None
        if config.beta_start:
            self.log_beta = self._constant("log_beta", (config.phases,), np.log(config.beta_start))
        self.built = True

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """log α, log τ and, with momentum, log μ."""
        return [v for v in (self.log_alpha, self.log_tau, self.log_beta) if v is not None]

    @property
    def theta(self) -> list[keras.Variable]:
        return [*self.regulariser.trainable_weights, *self.log_sizes, self.log_epsilon]

    def constrain(self) -> None:
        self.log_epsilon.assign(tf.maximum(self.log_epsilon, least_log_epsilon(self.config)))
        if self.log_beta is not None:  # later phases repeat μ, so it must not amplify
            self.log_beta.assign(tf.minimum(self.log_beta, 0))

    def descend(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        data, batch, peak = self._normalised(inputs)
        regulariser, differentiable = self._differentiable(batch)
        energy, build = BatchEnergy(regulariser, data, batch["weight"]), self._builder()
        epsilon, sizes = tf.exp(self.log_epsilon) * tf.ones_like(peak), self._sizes()
        if self.config.minimiser_phases:

            def term(x: tf.Tensor, last: tf.Tensor) -> tf.Tensor:  # the last ε is a multiple of ε₀
                return times(energy.weight, regulariser(x, epsilon * tf.stop_gradient(last / epsilon))[1])

            image, rate = minimisers(build, batch | self._numbers(), term)
            return Unrolled(times(peak, image), rate)
        history = outside_graph(
            lambda a: record(build(a), a), batch | self._numbers(), history_spec(self.dtype)
        )
        iterates = differentiable(energy, history, coefficients(energy.weight, epsilon, sizes, history))
        excess = 0.0 if margin is None else excess_rise(energy, epsilon, sizes, history, iterates, margin)
        rate = tf.reduce_mean(tf.cast(history.took(Branch.SAFEGUARD, Branch.STALLED), tf.float64))
        return Unrolled(times(peak, iterates[-1]), rate, tf.cast(peak, tf.float64) ** 2 * excess)

    def _add_own(self) -> None:
        """The variables that belong to the tasks."""
        self.omega = self._constant("omega", (len(self.tasks),), logit(self.config.weight_start))

    def _differentiable(self, batch: Mapping[str, tf.Tensor]) -> tuple[Callable, Callable]:
        """R with ∇R, and the replay of a run: by the layers, or by the kernel that stands in for them."""
        if self.backend == "keras":
            return self.regulariser, partial(replay, self.config)
        kernels = fused.flat_kernels(self.regulariser)
        return (
            partial(fused.value_and_gradient, self.config, kernels),
            lambda _, history, numbers: fused_replay(self.config, batch, history, numbers, kernels),
        )

    def _sizes(self) -> list[tf.Tensor]:
        return step_sizes(self.config, self.log_sizes, tf.cast(self.stair, tf.int32), keras.ops)

    def _numbers(self) -> dict[str, tf.Tensor]:
        r = self.regulariser
        kinds = {type(layer) for layer in (r, r.activation, *r.convolutions)}
        if self.backend == "fused" and kinds != {Regulariser, SmoothedReLU, ComplexConv2D}:
            raise InputError(
                f"the C kernel cannot stand in for a layer of your own; use {option('backend', 'keras')}"
            )
        kernels = {f"kernel {n}": conv.kernel() for n, conv in enumerate(r.convolutions)}
        return kernels | {"sizes": tf.stack(self._sizes()), "epsilon": tf.exp(self.log_epsilon)}

    def _model(self, numbers: Arrays, layers: Prior | None) -> Model:
        prior = layers or PaperPrior(self.config, [numbers[f"kernel {n}"] for n in range(self.config.depth)])
        return paper_model(self.config, prior, numbers["sizes"], float(numbers["epsilon"]))
