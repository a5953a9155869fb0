"""Figures of many pictures. They are placed by hand, as so many axes would take longer than the study."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D, Bbox, BboxBase, TransformedBbox
from PIL import Image

from loa_tf.reporting.study.cases import coloured

GAP, LINE, BAR = 0.03, 0.14, 0.55  # in inches: between panels, a line of text, and the colour bar's room
SCORES = len("30.0 dB, SSIM 0.900")  # the second lines of captions all take the size that fits this
FRAME_COLOUR = "#ffd23f"


class Sheet:
    """A figure on which things are placed in inches from its top left corner."""

    def __init__(self, width: float, height: float) -> None:
        self.figure, self._width = Figure((width, height)), width
        self._inches = Affine2D().scale(1, -1).translate(0, height) + self.figure.dpi_scale_trans

    def picture(self, pixels: np.ndarray, x: float, y: float, width: float, height: float) -> None:
        self.figure.add_artist(
            _Pixels(pixels, TransformedBbox(Bbox.from_bounds(x, y, width, height), self._inches))
        )

    def frame(self, x: float, y: float, width: float, height: float, filled: bool = False) -> None:
        style = (
            {"color": "black", "linewidth": 0, "zorder": -1}
            if filled
            else {"fill": False, "linewidth": 0.6, "color": FRAME_COLOUR}
        )
        self.figure.add_artist(Rectangle((x, y), width, height, transform=self._inches, **style))  # type: ignore[arg-type]

    def text(self, x: float, y: float, text: str, room: float, **style: Any) -> None:
        size = min(8, 72 * room / (0.62 * max(1, len(text))))
        style = {"ha": "center", "va": "top", "fontsize": size, **style}
        self.figure.text(x, y, text, transform=self._inches, **style)

    def label(self, x: float, y: float, text: str, room: float) -> None:
        """On top of a picture."""
        self.text(x + GAP, y + GAP, text, 0.8 * room, ha="left", bbox={"color": "white", "pad": 1.5})

    def caption(self, x: float, y: float, title: str, line: str, room: float) -> None:
        self.text(x, y, title, 0.9 * room, weight="bold")
        self.text(x, y + LINE, line, room * len(line) / max(len(line), SCORES))

    def colour_bar(self, y: float, height: float, top: float) -> None:
        x = self._width - BAR + 2 * GAP
        self.picture(coloured(np.linspace(top, 0, 256)[:, None], top), x, y, 0.08, height)
        self.text(x + 0.11, y, f"{100 * top:g}%", BAR, ha="left")
        self.text(x + 0.11, y + height, "0", BAR, ha="left", va="bottom")
        self.text(x + 0.2, y + height / 2, "error / peak", height - 2.5 * LINE, rotation=90, va="center")


class _Pixels(Artist):
    """Bytes, grey (H, W) or in colour (H, W, 3), that fill a box. A PDF gets them as they are."""

    def __init__(self, pixels: np.ndarray, box: BboxBase) -> None:
        super().__init__()
        self._image, self._box = Image.fromarray(np.ascontiguousarray(pixels[::-1])).convert("RGBA"), box

    def draw(self, renderer: RendererBase) -> None:
        box, context = self._box, renderer.new_gc()
        if renderer.option_scale_image():
            stretch = Affine2D().scale(abs(box.width), abs(box.height))
            renderer.draw_image(context, box.xmin, box.ymin, np.asarray(self._image), stretch)
        else:
            size = max(1, round(abs(box.width))), max(1, round(abs(box.height)))
            renderer.draw_image(
                context,
                round(box.xmin),
                round(box.ymin),
                np.array(self._image.resize(size, Image.Resampling.BOX)),
            )
        context.restore()
