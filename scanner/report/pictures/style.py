"""The look that every figure shares. Nothing here touches pyplot or matplotlib's settings."""

import io
import textwrap
from functools import cache

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path
from PIL import Image

PAGE_WIDTH_CM = 16.0
"""The width of a page's text, at which `FONT_PT` is legible."""
FONT_PT = 7.5
CM_PER_INCH = 2.54

INK = "#1a1a1a"
MUTED = "#666666"
GRID = "#dddddd"
BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW = SERIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#f0e442"),
)
"""Okabe and Ito's colours, which colour-blind eyes tell apart. For grey print, vary the marker."""
ALARM = "#d55e00"
"""For limits, and for what was not reached."""
COLOUR_MAP = matplotlib.colormaps["viridis"]
"""Its lightness rises steadily, so it reads the same in grey."""


def new_figure(height_cm: float, width_cm: float = PAGE_WIDTH_CM, dpi: int = 200) -> Figure:
    """An empty figure that lays out its subplots by itself."""
    size = width_cm / CM_PER_INCH, height_cm / CM_PER_INCH
    return Figure(figsize=size, dpi=dpi, facecolor="white", layout="constrained")


def label_axes(axes: Axes, x_label: str, y_label: str) -> None:
    """Names both axes, and gives them the common lettering and frame."""
    axes.set_xlabel(safe_text(x_label), fontsize=FONT_PT, labelpad=2)
    axes.set_ylabel(safe_text(y_label), fontsize=FONT_PT, labelpad=2)
    axes.tick_params(labelsize=FONT_PT - 0.5, length=2, pad=1.5, color=MUTED)
    for spine in axes.spines.values():
        spine.set(color=MUTED, linewidth=0.5)


def shortened(text: str, most: int) -> str:
    """One line of at most `most` characters. The middle goes, since names differ at their ends."""
    line = " ".join(text.split())
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - (most + 1) // 2 :]}"


def safe_text(text: str, most: int = 200, wrap: int | None = None) -> str:
    """Text that matplotlib draws as it stands: no mathtext, and no glyph that the font lacks."""
    line = "".join(letter if ord(letter) in _glyphs() else "□" for letter in shortened(text, most))
    return (textwrap.fill(line, wrap) if wrap else line).replace("$", r"\$")


def width_cm(text: str, size_pt: float, weight: str = "normal") -> float:
    """The width of one line of text, as `safe_text` would give it."""
    font = FontProperties(size=size_pt, weight=weight)
    line = safe_text(text).replace(r"\$", "$")
    return float(
        text_to_path.get_text_width_height_descent(line, font, False)[0] * CM_PER_INCH / 72
    )


@cache
def _glyphs() -> frozenset[int]:
    plain, bold = (
        get_font(findfont(FontProperties(weight=weight))).get_charmap()
        for weight in ("normal", "bold")
    )
    return frozenset(plain) & frozenset(bold)


def to_png(figure: Figure, simulated: bool = False) -> bytes:
    """The figure as a PNG. `simulated` stamps that word in the top right corner."""
    if simulated:
        if engine := figure.get_layout_engine():
            engine.set(rect=(0, 0, 1, 1 - 0.2 / figure.get_figheight()))  # type: ignore[call-arg]
        figure.text(
            1 - 0.06 / figure.get_figwidth(),
            1 - 0.06 / figure.get_figheight(),
            "SIMULATED",
            ha="right",
            va="top",
            color=ALARM,
            weight="bold",
            size=FONT_PT + 2,
        )
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    file = io.BytesIO()
    image = Image.frombytes("RGBA", size, pixels).convert("RGB")
    image.save(file, "PNG", dpi=(figure.dpi, figure.dpi), compress_level=4)
    return file.getvalue()
