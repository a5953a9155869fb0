"""A study's page: one HTML file that needs no network and runs no script."""

import base64
import io
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from PIL import Image

from loa_tf import __version__
from loa_tf.reporting.metrics import DIGITS, TITLES
from loa_tf.reporting.study.cases import PALETTE, ZOOM, as_bytes
from loa_tf.reporting.study.results import GRAPPA, Setting, Study


def render(study: Study, **context: Any) -> str:
    """`context` is what `page.html` names beside the study."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"address": _address, "grey": _grey, "errors": _errors, "counted": _counted}
    template = environment.from_string((files(__package__) / "page.html").read_text(encoding="utf-8"))
    return template.render(
        study=study,
        version=__version__,
        titles=TITLES,
        digits=DIGITS,
        zoom=ZOOM,
        grappa=GRAPPA,
        setting=Setting.of,
        ramp=[f"#{bytes(colour).hex()}" for colour in PALETTE[::17]],
        **context,
    )


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _grey(pixels: np.ndarray) -> str:
    return _encoded(Image.fromarray(np.ascontiguousarray(pixels)))


def _errors(error: np.ndarray, top: float) -> str:
    image = Image.fromarray(as_bytes(error, top))
    image.putpalette(PALETTE.tobytes())
    return _encoded(image)


def _encoded(image: Image.Image) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=3)
    return _address(buffer.getvalue())


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
