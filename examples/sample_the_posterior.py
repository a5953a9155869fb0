"""Sample a small scan's posterior with `tfp.mcmc` on the Keras prior, and hold the fast error map to it."""

import numpy as np
from matplotlib.figure import Figure

import loa_tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.recon.uncertainty.reference import sampled_error_map

truth = phantom((48, 48), 1, "t2", seed=0)[0]
kspace = loa_tf.simulate(truth, "poisson:40", coils=2, phase=True, noise=0.01)

fast = loa_tf.reconstruct(kspace, error_map=True).error_map[0]  # from a short walk, with no TensorFlow
slow = sampled_error_map(kspace, loa_tf.load_model("general"), draws=60)  # by Hamiltonian Monte Carlo
print(f"correlation of the two maps: {np.corrcoef(fast.ravel(), slow.ravel())[0, 1]:.2f}")
print(f"ratio of their levels: {np.linalg.norm(fast) / np.linalg.norm(slow):.2f}")

figure = Figure((9, 3.2), layout="constrained")
panels = {"phantom": truth, "error map": fast, "by tfp.mcmc": slow}
for axes, (title, panel) in zip(figure.subplots(1, 3), panels.items(), strict=True):
    axes.imshow(
        panel, "gray" if panel is truth else "inferno", vmin=0, vmax=None if panel is truth else slow.max()
    )
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig("posterior.png")
