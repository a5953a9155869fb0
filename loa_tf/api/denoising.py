"""The prior of the general model as a denoiser: a few phases of Algorithm 1 on ½‖x − y‖² + w R_ε(x)."""

import functools
from collections import deque
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from loa_tf._support.progress import shown
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.api.arguments import finite_numbers
from loa_tf.files import Image, check_apart, check_writable, read_images, write_image
from loa_tf.models.files import open_model
from loa_tf.physics.fourier import deconvolution, fft2c
from loa_tf.physics.image_noise import measured_shape, resampled, white_deviation
from loa_tf.physics.phase import blurred, unit
from loa_tf.settings.options import check_arguments
from loa_tf.solver.algorithm import Constants, run
from loa_tf.solver.energy import Energy
from loa_tf.solver.quasi_newton import QuasiNewton

IDENTITY: Any = SimpleNamespace(forward=np.asarray, adjoint=np.asarray, gram=np.asarray)
# The prior was trained to have the samples put back, so denoising wants more of it, at a narrower scale.
WEIGHT, SCALE, PHASES = 11.0, 0.22, 16
IMAGINARY = 2.0  # a factor on the squared responses of the imaginary part, which is mostly noise
FIXED_SCALE = Constants(a=1e5, rho=0.5, gamma=1.0, sigma=0.0, epsilon_tol=0.0)
START, FLATNESS = 0.1, 0.03  # the shares of a flat image's curvature that the start and the steps expect
PHASE_WIDTH = 4.0  # of the window that gives the slow phase, in samples of k-space
MARGIN = 8  # mirrored pixels, since the prior's edges wrap
ROUNDING = 1e-6  # of the image's range: float32 cannot tell weaker noise from its own


def denoise(noisy: np.ndarray, noise: float | None = None, *, progress: bool = False) -> np.ndarray:
    """Remove Gaussian noise from each image of a real or complex array (..., H, W).

    An image that was interpolated, as scanners export them, is denoised on the grid that was measured.

    Args:
        noisy: The images, in any units and with any offset.
        noise: The standard deviation of a pixel, in those units. The default is each image's estimate.
        progress: Show a bar on standard error, if there are several images.
    """
    check_arguments(noise=noise)
    noisy = finite_numbers(noisy, "the image", 2)
    planes, work = list(noisy.reshape(-1, *noisy.shape[-2:])), functools.partial(_denoised, _prior(), noise)
    with one_blas_thread():
        results = list(shown(side_by_side(work, planes), len(planes), "slice", progress, "Denoising"))
    return np.array(results, noisy.dtype).reshape(noisy.shape)


def denoise_file(
    source: str | Path,
    output: str | Path,
    noise: float | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    **reading: Any,
) -> None:
    """Denoise every slice of the image in a file and write it with its geometry, as `loa-tf denoise` does.

    Args:
        source: A file or a DICOM folder, in any format that is read.
        output: The new file. Its extension chooses the format.
        noise: As for `denoise`.
        overwrite: Replace `output` if it exists. The input is never replaced.
        progress: As for `denoise`.
        **reading: Those of `read_image`. The default is all echoes or frames.
    """
    check_apart([source], [output])
    check_writable(output, overwrite)
    volumes = read_images(source, **reading)
    results = [Image(denoise(each.data, noise, progress=progress), each.geometry) for each in volumes]
    write_image(output, results, overwrite=overwrite)


@functools.cache
def _prior() -> Any:
    """Without its pull towards a brightness of zero, it sees only differences."""
    prior: Any = open_model("general").prior
    parts = np.repeat(np.array([1, IMAGINARY], np.float32), prior.mixing.shape[1] // 2)
    return replace(prior, mixing=parts * prior.mixing, brightness=0 * prior.brightness)


def _denoised(prior: Any, stated: float | None, image: np.ndarray) -> np.ndarray:
    shape = measured_shape(image)
    deviation = white_deviation(image, shape)
    if stated is not None:  # it is white, unless the image shows that much noise in a narrower band
        in_band = stated * (image.size / np.prod(shape)) ** 0.5
        shape, deviation = (shape, in_band) if deviation > in_band / 2 else (image.shape, stated)
    if deviation <= ROUNDING * np.abs(image - image.mean()).max():
        return image
    return image - resampled(_white_noise(prior, resampled(image, shape), deviation), image.shape)


def _white_noise(prior: Any, image: np.ndarray, deviation: float) -> np.ndarray:
    """The noise in the image. The prior expects nearly real images, and complex noise of deviation 1."""
    is_complex, y = np.iscomplexobj(image), np.pad(image, MARGIN, "reflect")
    units = deviation * (unit(blurred(fft2c(y), PHASE_WIDTH)) if is_complex else 2**0.5)
    y = y / units
    y = (y - y.mean()).astype(np.complex64)
    energy, curvature = Energy(IDENTITY, y, prior, WEIGHT), WEIGHT * prior.spectrum(y.shape)
    start = energy.start(SCALE, deconvolution(1 + START * curvature[0])(y))
    rule = QuasiNewton(deconvolution(1 + FLATNESS * curvature.mean(0)), 1 / float(1 + curvature.max()))
    (last,) = deque(run(energy, start, rule, FIXED_SCALE, PHASES), maxlen=1)
    found = ((y - last.point.x) * units)[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return found if is_complex else found.real
