"""Use `denoise` as the proximal step of SigPy's own solver. It needs `pip install sigpy`.

This is plug-and-play, so it has no energy and no guarantee. `loa_tf.solve` on the same operator has both.
"""

import numpy as np
import sigpy
import sigpy.mri
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import loa_tf


class Denoiser(sigpy.prox.Prox):
    def _prox(self, alpha: float, image: np.ndarray) -> np.ndarray:
        return loa_tf.denoise(image, noise=0.02)


truth = resize(shepp_logan_phantom(), (64, 64)).astype(np.complex64)
mask, maps = loa_tf.draw_mask("poisson:25", truth.shape), sigpy.mri.birdcage_maps((4, *truth.shape))
operator = sigpy.mri.linop.Sense(maps, weights=mask)
kspace = operator(truth)

solver = sigpy.app.LinearLeastSquares(
    operator, kspace, proxg=Denoiser(truth.shape), alpha=1.0, max_iter=20, show_pbar=False
)
images = {
    "zero-filled": operator.H(kspace),
    "plug-and-play": solver.run(),
    "solve": loa_tf.solve(operator, kspace).image,
}
for name, image in images.items():
    print(f"{name:14} {loa_tf.score(image, truth).psnr.mean():.1f} dB")
