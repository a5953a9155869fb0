"""The paper's network: Algorithm 1 with its learned parameters, as a Keras model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.runtime import keras, tf
from loa_tf.models.base import Model
from loa_tf.models.paper import PAPER, least_log_epsilon, paper_model, step_sizes
from loa_tf.models.tasks import Task
from loa_tf.network.base import Network, Unrolled, logit
from loa_tf.network.data_term import times
from loa_tf.network.fused_replay import fused_replay
from loa_tf.network.history import Arrays, history_spec, outside_graph, record
from loa_tf.network.implicit import minimisers
from loa_tf.network.replay import BatchEnergy, coefficients, excess_rise, replay
from loa_tf.priors.paper import fused
from loa_tf.priors.paper.arrays import PaperPrior
from loa_tf.priors.paper.layers import SETTINGS, Regulariser
from loa_tf.settings.checking import checked
from loa_tf.settings.config import NetworkConfig
from loa_tf.solver.protocols import Prior
from loa_tf.solver.trace import Branch


@keras.saving.register_keras_serializable("loa_tf")
class LOANet(Network):
    """The paper's network. It learns θ (the regulariser, the step sizes α and τ, and ε₀) and each task's ω.

    Call it on the `inputs` of `task_dataset`, to get complex images in the data's units.

    Args:
        tasks: The names of the tasks. Each takes note of its mask from the first batch that holds it.
        phases: The iterations of Algorithm 1. The default is 11.
        regulariser: A `loa_tf.layers.Regulariser`, or a subclass of it. The default is the paper's.
        config: Other settings of the table `network`, such as `{"tied_steps": True}`.
        seed: Fixes the first weights of the default regulariser.
        backend: "fused", "keras" or "auto". A regulariser of your own runs as Keras layers.
    """

    FAMILY = PAPER
    config: NetworkConfig
    regulariser: Regulariser

    def __init__(
        self,
        tasks: Sequence[Task | str],
        phases: int | None = None,
        regulariser: Regulariser | None = None,
        *,
        config: NetworkConfig | Mapping[str, Any] | None = None,
        seed: int = 0,
        backend: str = "auto",
        **kwargs: Any,
    ) -> None:
        c = config if isinstance(config, NetworkConfig) else checked(NetworkConfig(), config or {}, "network")
        c = c if phases is None else checked(c, {"phases": phases})
        if regulariser is None:
            regulariser = Regulariser.of(c, seed, dtype=kwargs.get("dtype"), name="regulariser")
        if not isinstance(regulariser, Regulariser):
            raise InputError(f"the regulariser must be a loa_tf.layers.Regulariser, not {regulariser!r}")
        c = replace(c, **{name: getattr(regulariser.config, name) for name in SETTINGS})
        super().__init__(tasks, regulariser, c, backend, **kwargs)
        # A saved file lists the variables in this order, and `models/paper.py` reads them by it.
        self.log_alpha = self._constant("log_alpha", (c.phases,), np.log(c.alpha_start))
        self.log_tau = self._constant("log_tau", (c.phases,), np.log(c.tau_start))
        floor = partial(tf.maximum, y=least_log_epsilon(c))
        self.log_epsilon = self._constant("log_epsilon", (), np.log(c.epsilon_start), constraint=floor)
        self._add_own()
        self.stair = self._constant("stair", (), c.phases, trainable=False)
        self.log_beta = None
        if c.beta_start:  # later phases repeat μ, so it must not amplify
            ceiling = partial(tf.minimum, y=0)
            self.log_beta = self._constant("log_beta", (c.phases,), np.log(c.beta_start), constraint=ceiling)
        self.built = True

    @property
    def log_sizes(self) -> list[keras.Variable]:
        """log α, log τ and, with momentum, log μ."""
        return [v for v in (self.log_alpha, self.log_tau, self.log_beta) if v is not None]

    @property
    def theta(self) -> list[keras.Variable]:
        return [*self.regulariser.weights, *self.log_sizes, self.log_epsilon]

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
        stock = self.regulariser.convolutions if self.regulariser.is_stock else ()
        kernels = {f"kernel {n}": conv.kernel() for n, conv in enumerate(stock)}
        return kernels | {"sizes": tf.stack(self._sizes()), "epsilon": tf.exp(self.log_epsilon)}

    def _model(self, numbers: Arrays, layers: Prior | None) -> Model:
        prior = layers or PaperPrior(self.config, [numbers[f"kernel {n}"] for n in range(self.config.depth)])
        return paper_model(self.config, prior, numbers["sizes"], float(numbers["epsilon"]))
