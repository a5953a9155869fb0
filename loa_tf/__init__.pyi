# The public names. Type checkers read this file, and so does `__init__.py`, to load each name on first use.

from . import layers, losses, metrics, operators
from ._support.errors import InputError
from .api.denoising import denoise, denoise_file
from .api.files import reconstruct_file
from .api.folders import reconstruct_folder
from .api.inspection import inspect
from .api.learning import adapt, evaluate, train
from .api.research import load_prior, solve
from .api.scoring import score_file
from .api.simulation import simulate
from .api.studies import study
from .datasets.phantoms import beating_phantom
from .files import read_image, read_kspace, write_image
from .network.model import LOANet
from .network.storage import load_model, save_model
from .physics.masks import draw_mask
from .physics.trajectories import draw_trajectory
from .recon.reconstruction import adapt_to_scan, coil_maps, reconstruct
from .reporting.metrics import score
from .training.algorithms.bilevel import BilevelTrainer
from .training.examples.task_dataset import task_dataset

__version__: str
__all__ = [
    "BilevelTrainer",
    "InputError",
    "LOANet",
    "adapt",
    "adapt_to_scan",
    "beating_phantom",
    "coil_maps",
    "denoise",
    "denoise_file",
    "draw_mask",
    "draw_trajectory",
    "evaluate",
    "inspect",
    "layers",
    "load_model",
    "load_prior",
    "losses",
    "metrics",
    "operators",
    "read_image",
    "read_kspace",
    "reconstruct",
    "reconstruct_file",
    "reconstruct_folder",
    "save_model",
    "score",
    "score_file",
    "simulate",
    "solve",
    "study",
    "task_dataset",
    "train",
    "write_image",
]
