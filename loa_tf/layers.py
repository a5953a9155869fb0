"""The paper's layers. Importing this registers every class with Keras, so that saved models load."""

import loa_tf.network.storage
import loa_tf.training.algorithms.bilevel  # noqa: F401
from loa_tf.priors.paper.layers import ComplexConv2D, Regulariser, SmoothedReLU

__all__ = ["ComplexConv2D", "Regulariser", "SmoothedReLU"]
