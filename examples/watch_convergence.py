"""Run the paper's network far past its 11 trained phases, and plot its energy and gradient."""

from matplotlib.figure import Figure
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf

truth = resize(shepp_logan_phantom(), (96, 96))
kspace = loa_tf.simulate(truth, "radial:30")
trace = loa_tf.reconstruct(kspace, model="t1", phases=200).trace  # arrays of (slices, phases + 1)

figure = Figure((8, 3), layout="constrained")
for axes, name in zip(figure.subplots(1, 2), ("energy", "gradient_norm"), strict=True):
    values = getattr(trace, name)[0]
    axes.semilogy(values)
    axes.set(xlabel="phase", ylabel=name)
    print(f"{name}: from {values[0]:.4f} to {values[-1]:.4f}")
figure.savefig("convergence.png")
