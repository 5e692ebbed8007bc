"""The look that all figures share, and their way into a file."""

import io
import json
import threading
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from ionrepo.reports.cells import named_modifications
from ionrepo.reports.pages import VIEW
from ionrepo.schema.runtime.errors import warn

# Okabe and Ito's colours, which stay apart in colour blindness and in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7a7a7a", "#000000")
BLUE, RED, GREEN, _, AMBER, _, GREY, _ = COLOURS
WIDTH = 7.2  # inches: two columns of a journal
_STYLE: Any = {
    **{"font.size": 8, "axes.titlesize": 8.5, "axes.titlelocation": "left", "figure.titlesize": 10},
    **{"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "axes.axisbelow": True},
    **{"grid.color": "#e6e6e6", "axes.linewidth": 0.7, "figure.constrained_layout.use": True, "savefig.dpi": 300},
    "axes.titley": 1.0,  # finding each title a place takes a sixth of the time
    # Text stays text: editable, and never read as a formula.
    **{"text.parse_math": False, "svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "ionrepo"},
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_LOCK = threading.Lock()  # matplotlib's settings belong to the whole process

Link = tuple[str, str]  # a kind of page and a name, like ("proteins", "P35486") or ("runs", "liver_1")


@dataclass
class _Notes:
    """What a page is told about the figure that is being drawn."""

    hints: list[tuple[Axes, Any, Any, list[str], list[Link | None]]] = field(default_factory=list)
    zoomable: list[Axes] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


_NOTES = ContextVar[_Notes]("notes")


def hints(axes: Axes, x: Any, y: Any, texts: Iterable[str], links: Iterable[Link | None] | None = None) -> None:
    """Say what pointing at these data points shows on a page, and where a click leads. A text may have line breaks."""
    texts = list(map(named_modifications, texts))
    _NOTES.get(_Notes()).hints.append((axes, x, y, texts, [None] * len(texts) if links is None else list(links)))


def zoomable(axes: Axes) -> None:
    """Let a page zoom the x axis, which must be linear. A figure's zoomable axes all get the same range."""
    _NOTES.get(_Notes()).zoomable.append(axes)


def is_in_view(x: Any) -> Any:
    """Tell which x values a zoom leaves in the picture, so that labels and heights can be fitted to those."""
    low, high = VIEW.get().zoom or (-np.inf, np.inf)
    return (x >= low) & (x <= high)


def shown_span(x: Any) -> float:
    """The length of the x axis: that of the zoom, or else about that of these values."""
    return float(np.ptp(VIEW.get().zoom or (x if len(x) else 0)))


def width() -> float:
    """In inches: two columns of a journal, or one where the view is narrow."""
    return WIDTH / 2 if VIEW.get().is_narrow else WIDTH


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    """Draw a figure into a file's bytes. An SVG also carries its hints and zoomable axes, as metadata."""
    buffer, token = io.BytesIO(), _NOTES.set(notes := _Notes())
    try:
        with _LOCK, matplotlib.rc_context(_STYLE):
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            figure = draw()
            for axes in notes.zoomable if (zoom := VIEW.get().zoom) else ():
                axes.set_xlim(zoom)
            _lay_out(figure, kind)
            figure.savefig(buffer, format=kind, metadata=_UNDATED[kind])
            if kind != "svg" or notes == _Notes():
                return buffer.getvalue()
            ending = f'<metadata id="ionrepo">{escape(json.dumps(_located(figure, notes)))}</metadata>\n</svg>'
            return ending.encode().join(buffer.getvalue().rsplit(b"</svg>", 1))
    finally:
        _NOTES.reset(token)


def _lay_out(figure: Figure, kind: str) -> None:
    """Place the panels once and for all. Left to `savefig`, it would draw the whole figure twice."""
    for axes in figure.axes:
        axes.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
    if kind == "svg" and (engine := figure.get_layout_engine()):
        FigureCanvasSVG(figure)
        figure.set_dpi(72)
        engine.execute(figure)
        matplotlib.rcParams["figure.constrained_layout.use"] = False
        figure.set_layout_engine(None)


def _located(figure: Figure, notes: _Notes) -> dict[str, Any]:
    """Locate the hints and the zoomable axes in the SVG's own units, which count from its top left corner."""
    across, down = 72 * figure.get_size_inches()

    def placed(pixels: Any) -> np.ndarray:
        return (figure.transFigure.inverted().transform(pixels) * (across, -down) + (0, down)).round(1)

    points = []
    for axes, x, y, texts, links in notes.hints:
        data = np.column_stack([np.asarray(axes.convert_xunits(x), float), np.asarray(axes.convert_yunits(y), float)])
        pixels, box = axes.transData.transform(data), axes.bbox.padded(1)
        is_shown = np.asarray(((pixels >= box.min) & (pixels <= box.max)).all(axis=1))
        rows = zip(placed(pixels).tolist(), texts, links, is_shown, strict=True)
        points += [[*place, text, link] for place, text, link, is_in in rows if is_in]
    zooms = [{"box": placed(axes.bbox.get_points()).ravel().tolist(), "x": axes.get_xlim()} for axes in notes.zoomable]
    return {"size": [across, down], "hints": points, "zooms": zooms, "remarks": notes.remarks}


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of `count` panels. `height` is that of one row, in inches."""
    columns = 1 if VIEW.get().is_narrow else columns
    rows = -(-count // columns)
    figure = Figure(figsize=(width(), rows * height + 0.3))
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel().tolist()
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def at_most(items: list[Any], most: int, what: str) -> list[Any]:
    if len(items) > most:
        warn(remark := f"The picture shows the first {most} of {len(items)} {what}.")
        _NOTES.get(_Notes()).remarks.append(remark)
    return items[:most]


def label(*parts: object, most: int = 48) -> str:
    """The parts that are text, with modifications by name, cut to a length that leaves room for the plot."""
    text = " ".join(" ".join(part for part in parts if isinstance(part, str)).split())
    text = named_modifications("".join(filter(str.isprintable, text)))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]
