"""The paper's regulariser. `layers` defines it; `arrays` and the C kernel compute it without TensorFlow."""

from loa_tf.priors.paper.arrays import PaperPrior as PaperPrior
