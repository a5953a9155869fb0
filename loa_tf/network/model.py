"""The paper's network: Algorithm 1 with its learned parameters, as a Keras model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loa_tf._support.runtime import keras, tf
from loa_tf.models.files import FORMAT_VERSION
from loa_tf.models.paper import PaperModel
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, Unrolled, input_spec, logit
from loa_tf.network.data_term import times
from loa_tf.network.energy import BatchEnergy
from loa_tf.network.fused_replay import fused_replay
from loa_tf.network.history import Arrays, history_spec, outside_graph, record
from loa_tf.network.implicit import PaperProblems, minimisers
from loa_tf.network.regulariser import Regulariser
from loa_tf.network.replay import StepSizes, coefficients, excess_rise, replay
from loa_tf.network.tensors import tensor_prior
from loa_tf.priors.paper import PaperPrior
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.algorithm import LearnedSteps
from loa_tf.solver.protocols import Prior
from loa_tf.solver.trace import Branch

__all__ = ["FORMAT_VERSION", "LOANet", "input_spec", "logit"]


@keras.saving.register_keras_serializable("loa_tf")
class LOANet(Network):
    """θ is the regulariser's kernels, the step sizes α and τ, and ε₀."""

    CONFIG = NetworkConfig

    def __init__(
        self,
        config: NetworkConfig,
        tasks: Sequence[Task],
        seed: int = 0,
        backend: str = "auto",
        **kwargs: Any,
    ) -> None:
        super().__init__(config, tasks, **kwargs)
        # A saved file lists the variables in this order, and `models/files.py` reads them by it.
        self.regulariser = Regulariser(config, seed, backend, dtype=self.dtype, name="regulariser")
        self.log_alpha = self._constant("log_alpha", (config.phases,), np.log(config.alpha_start))
        self.log_tau = self._constant("log_tau", (config.phases,), np.log(config.tau_start))
        self.log_epsilon = self._constant("log_epsilon", (), np.log(config.epsilon_start))
        self.omega = self._constant("omega", (len(tasks),), 0.0)
        self.stair = self._constant("stair", (), config.phases, trainable=False)
        self.log_beta = None
        if config.beta_start:
            self.log_beta = self._constant("log_beta", (config.phases,), np.log(config.beta_start))
        self.built = True

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """log α, log τ and, with momentum, log β."""
        return [v for v in (self.log_alpha, self.log_tau, self.log_beta) if v is not None]

    @property
    def theta(self) -> list[keras.Variable]:
        return [*self.regulariser.trainable_weights, *self.log_sizes, self.log_epsilon]

    def constrain(self) -> None:
        c = self.config
        if c.epsilon_tol:  # an ε₀ that met the stop would end every run after one phase, and never recover
            self.log_epsilon.assign(tf.maximum(self.log_epsilon, math.log(1.001 * c.epsilon_tol / c.sigma)))
        if self.log_beta is not None:  # later phases repeat β, so it must not amplify
            self.log_beta.assign(tf.minimum(self.log_beta, 0))

    def snapshot(self) -> PaperModel:
        numbers = {name: tensor.numpy() for name, tensor in self._numbers().items()}
        return replace(self._runnable(numbers), task_weights=self.task_weights)

    def unroll(self, inputs: Mapping[str, tf.Tensor], margin: float | None = None) -> Unrolled:
        """Run the trained phases, differentiably in θ and ω. `excess_rise` needs a `margin`."""
        data, batch, peak = self._normalised(inputs)
        energy = BatchEnergy(self.regulariser, self.regulariser.kernels(), data, batch["weight"])
        epsilon, sizes = tf.exp(self.log_epsilon) * tf.ones_like(peak), self._sizes()
        if self.config.minimiser_phases:
            image, rate = self._minimisers(batch, energy, epsilon)
            return Unrolled(times(peak, image), rate)
        history = outside_graph(
            lambda a: record(self._runnable(a), a), batch | self._numbers(), history_spec(self.dtype)
        )
        numbers = coefficients(energy.weight, epsilon, sizes, history)
        if self.backend == "fused":
            iterates = fused_replay(self.config, batch, history, numbers, energy.kernels[0])
        else:
            iterates = replay(energy, history, numbers, self.config.phases)
        excess = 0.0 if margin is None else excess_rise(energy, epsilon, sizes, history, iterates, margin)
        rate = tf.reduce_mean(tf.cast(history.took(Branch.SAFEGUARD, Branch.STALLED), tf.float64))
        return Unrolled(times(peak, iterates[-1]), rate, tf.cast(peak, tf.float64) ** 2 * excess)

    def _minimisers(
        self, batch: dict[str, tf.Tensor], energy: BatchEnergy, first: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The images of the variant `minimiser`. `first` is ε₀, of which the last ε is a multiple."""

        def term(x: tf.Tensor, last: tf.Tensor) -> tf.Tensor:
            return times(energy.weight, energy.grad_r(x, first * tf.stop_gradient(last / first)))

        return minimisers(lambda a: PaperProblems(self._runnable(a), a), batch | self._numbers(), term)

    def _sizes(self) -> StepSizes:
        """The step sizes of the trained phases."""
        alpha, b, *momentum = (tf.exp(each)[: tf.cast(self.stair, tf.int32)] for each in self.log_sizes)
        return StepSizes(alpha, alpha * b / (alpha + b) if self.config.tied_steps else b, *momentum)

    def _numbers(self) -> dict[str, tf.Tensor]:
        """What a run takes from θ."""
        kernels = {f"kernel {n}": conv.kernel() for n, conv in enumerate(self.regulariser.convolutions)}
        sizes = tf.stack([each for each in self._sizes() if each is not None])
        return kernels | {"sizes": sizes, "epsilon": tf.exp(self.log_epsilon)}

    def _runnable(self, numbers: Arrays) -> PaperModel:
        kernels = [numbers[f"kernel {n}"] for n in range(self.config.depth)]
        prior: Prior = PaperPrior(self.config, kernels)
        if self.backend == "keras":
            prior = tensor_prior(partial(self.regulariser.evaluate, self.regulariser.kernels(kernels)))
        steps = LearnedSteps(*numbers["sizes"].tolist())
        return PaperModel(prior=prior, steps=steps, epsilon=float(numbers["epsilon"]), **self._shared())
