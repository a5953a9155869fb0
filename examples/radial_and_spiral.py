"""Simulate a radial and a spiral scan of a phantom, and reconstruct each beside plain gridding."""

from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf

truth = resize(shepp_logan_phantom(), (96, 96))

print("trajectory  PSNR in dB: gridding, reconstructed")
for spec in ("spokes:24", "spiral:12"):
    trajectory = loa_tf.draw_trajectory(spec, truth.shape)  # (readouts, samples, 2), from -48 to 48
    kspace = loa_tf.simulate(truth, trajectory=trajectory, coils=4, phase=True, noise=0.005)
    gridded, image = (
        loa_tf.reconstruct(kspace, trajectory=trajectory, shape=truth.shape, method=method).image
        for method in ("zero-filled", "learned")
    )
    loa_tf.write_image(f"{spec.replace(':', '-')}.png", image)
    print(f"{spec:10}", *(f"{loa_tf.score(x, truth).psnr.mean():14.1f}" for x in (gridded, image)))
