"""Train a regulariser of your own inside the paper's network, and reconstruct with the saved model."""

import keras
import tensorflow as tf

import loa_tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.layers import ComplexConv2D, Regulariser


class TwoScales(Regulariser):
    """The paper's features, and beside them those of one wide, dilated convolution."""

    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.wide = ComplexConv2D(2, 3, padding="same", dilation_rate=2, gain=0.01, seed=0)

    def features(self, x):
        return tf.concat([super().features(x), self.wide(x[..., None])], -1)


images, new = phantom((48, 56), 8, "t1", 0), phantom((48, 56), 1, "t1", 1)
kspace = loa_tf.simulate(new, "radial:30")

network = loa_tf.LOANet(tasks=["heads"], phases=2, regulariser=TwoScales(depth=2))
before = loa_tf.reconstruct(kspace, model=network).image
network.compile(keras.optimizers.Adam(0.05), loss=loa_tf.losses.SquaredError())
network.fit(loa_tf.task_dataset({"heads": (images, "radial:30")}, batch=2), epochs=5, verbose=0)
network.save("two-scales.keras")

after = loa_tf.reconstruct(kspace, model="two-scales.keras").image
for name, image in (("untrained", before), ("trained", after)):
    print(f"{name}: {loa_tf.score(image, new).psnr.mean():.2f} dB")
