"""Keras metrics of complex images."""

from loa_tf.network.metrics import PSNR, SSIM

__all__ = ["PSNR", "SSIM"]
