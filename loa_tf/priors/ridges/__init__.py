"""The prior of `general`. `layers` defines it; `arrays` and the C kernel compute it without TensorFlow."""

from loa_tf.priors.ridges.arrays import RidgePrior as RidgePrior
