"""The look that all figures share, and their way into a file."""

import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionrepo.schema.errors import warn

# Okabe and Ito's colours, which stay apart in colour blindness and in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7a7a7a", "#000000")
BLUE, RED, GREEN, _, AMBER, _, GREY, _ = COLOURS
WIDTH = 7.2  # inches: two columns of a journal
_STYLE: Any = {
    **{"font.size": 8, "axes.titlesize": 8.5, "axes.titlelocation": "left", "figure.titlesize": 10},
    **{"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "axes.axisbelow": True},
    **{"grid.color": "#e6e6e6", "axes.linewidth": 0.7, "figure.constrained_layout.use": True, "savefig.dpi": 300},
    # Text stays text: editable, and never read as a formula.
    **{"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "ionrepo"},
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_LOCK = threading.Lock()  # matplotlib's settings belong to the whole process


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    buffer = io.BytesIO()
    with _LOCK, matplotlib.rc_context(_STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        draw().savefig(buffer, format=kind, metadata=_UNDATED[kind])
    return buffer.getvalue()


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of `count` panels. `height` is that of one row, in inches."""
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.3))
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel().tolist()
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def at_most(items: list[Any], most: int, what: str) -> list[Any]:
    if len(items) > most:
        warn(f"The picture shows the first {most} of {len(items)} {what}.")
    return items[:most]


def label(*parts: object, most: int = 48) -> str:
    """The parts that are text, cut to a length that leaves room for the plot."""
    text = " ".join(" ".join(part for part in parts if isinstance(part, str)).split())
    text = "".join(filter(str.isprintable, text))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
