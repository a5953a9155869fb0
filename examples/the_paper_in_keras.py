"""Build the paper's network, train it by Algorithm 2, save it and load it again, all in Keras."""

import keras
import numpy as np
import tensorflow as tf

import loa_tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.layers import Regulariser


def dataset(patients):
    """Two tasks: generated T1 slices under spokes, and T2 slices under lines. Put your own images here."""
    t1, t2 = (np.concatenate([phantom((48, 56), 2, c, seed) for seed in patients]) for c in ("t1", "t2"))
    return loa_tf.task_dataset({"t1": (t1, "radial:30"), "t2": (t2, "cartesian:40")}, batch=4)


train, validation, test = dataset(range(4)), dataset(range(4, 8)), dataset([8])

network = loa_tf.LOANet(tasks=["t1", "t2"], phases=5, regulariser=Regulariser(filters=4))
network.summary()

trainer = loa_tf.BilevelTrainer(network, k=5, inner_limit=1)
trainer.compile(keras.optimizers.Adam(1e-2), metrics=[loa_tf.metrics.PSNR()])
before = trainer.evaluate(test, return_dict=True, verbose=0)["psnr"]
stop = keras.callbacks.EarlyStopping("val_psnr", patience=1, restore_best_weights=True)
trainer.fit(tf.data.Dataset.zip(train, validation), validation_data=validation, epochs=3, callbacks=[stop])

network.save("mine.keras")
loaded = keras.saving.load_model("mine.keras")
loaded.compile(metrics=[loa_tf.metrics.PSNR()])
after = loaded.evaluate(test, return_dict=True, verbose=0)["psnr"]
print(f"PSNR on a new patient: {before:.2f} dB untrained, and {after:.2f} dB trained")
