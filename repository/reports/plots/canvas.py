"""The look that all figures share, and their way into a file. Lengths are in inches."""

import io
import json
import math
import textwrap
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure, FigureBase
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from ionrepo.reports.pages import VIEW
from ionrepo.reports.plots.interaction import POINTS_PER_INCH, Extras, apply_zoom, collecting_extras, svg_metadata

# Okabe and Ito's colours, which stay apart in colour blindness and in print.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
AMBER = "#E69F00"
GREY = "#7a7a7a"
COLOURS = (BLUE, RED, GREEN, "#CC79A7", AMBER, "#56B4E9", GREY, "#000000")
PALE_BLUE = "#e3edf5"
_HATCHES = (None, "////", "....", "xxxx")

FULL_WIDTH = 7.2  # two columns of a journal
_FONT_POINTS = 8
_LINE_HEIGHT = 0.17
_LEGEND_KEY_WIDTH = 0.53  # of an entry's symbol and the gaps around it
_LEGEND_ROWS_ALLOWED_FOR = 2  # in the heights of panels
_REMARK_LETTERS_PER_INCH = 16
HEADING_LETTERS_PER_INCH = 8
_STYLE: Any = {
    "font.size": _FONT_POINTS,
    "figure.titlesize": 10,
    "figure.constrained_layout.use": True,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # finding each title a place takes a sixth of the time
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,  # a tick reads as its value
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "savefig.dpi": 300,
    # Text stays text: editable, and never read as a formula.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "ionrepo",  # without it, an SVG's ids are random
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_LOCK = threading.Lock()  # matplotlib's settings belong to the whole process


def is_narrow() -> bool:
    """Return whether the figure is wanted one column wide, as for a phone."""
    return VIEW.get().is_narrow


def width() -> float:
    """Return the figure's width: two columns of a journal, or one where the view is narrow."""
    return FULL_WIDTH / 2 if is_narrow() else FULL_WIDTH


def letters_across(per_inch: float) -> int:
    """Return how many letters fit across the figure, in a font that has so many to an inch."""
    return round(per_inch * width())


def colour(number: int) -> str:
    """Return the colour of a series. They repeat after eight."""
    return COLOURS[number % len(COLOURS)]


def bar_style(number: int) -> dict[str, Any]:
    """Return the keywords that fill the bars of a series: its colour, and a hatching once the colours repeat."""
    hatch = _HATCHES[number // len(COLOURS) % len(_HATCHES)]
    if hatch is None:
        return {"facecolor": colour(number)}
    return {"facecolor": colour(number), "hatch": hatch, "edgecolor": "white", "linewidth": 0}


def side_by_side(number: Any, count: Any, breadth: float) -> Any:
    """Return the offset from a category's centre of its `number`th of `count` series, which share this breadth."""
    return breadth * ((number + 0.5) / count - 0.5)


def split_by(table: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    """Return the rows of each combination of these columns, in the table's order. Missing values count as one."""
    return [rows for _, rows in table.groupby(keys, sort=False, dropna=False)]


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of `count` panels, and the panels. `height` is that of one row.

    A narrow figure has one column. `options` are those of matplotlib's `subplots`.
    """
    if is_narrow():
        columns = 1
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width(), rows * height + 0.3))
    all_axes = figure.subplots(rows, columns, squeeze=False, **options).ravel().tolist()
    for unused in all_axes[count:]:
        unused.remove()
    return figure, all_axes[:count]


def add_heading(figure: FigureBase, text: str) -> None:
    """Write a bold heading over a figure, or over a part of one."""
    figure.suptitle(text, x=0.01, ha="left", weight="bold")


def add_legend(figure: Figure, keys: Sequence[Artist], most_columns: int, **options: Any) -> None:
    """Put a legend of these labelled artists under the panels, in as many columns as fit. It may add to the height."""
    if not keys:
        return
    font = FontProperties(size=options.get("fontsize", _FONT_POINTS))
    texts = [str(key.get_label()) for key in keys]
    points = [text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] for text in texts]
    entry_widths = np.array(points) / POINTS_PER_INCH + _LEGEND_KEY_WIDTH

    n_columns = min(most_columns, len(keys))
    while n_columns > 1 and sum(map(max, np.array_split(entry_widths, n_columns))) > figure.get_figwidth():
        n_columns -= 1
    n_further_rows = max(math.ceil(len(keys) / n_columns) - _LEGEND_ROWS_ALLOWED_FOR, 0)
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * n_further_rows)
    figure.legend(keys, texts, loc="outside lower center", ncols=n_columns, **options)


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    """Draw a figure, and return it as "svg", "png" or "pdf". An SVG also carries its hints and zoomable axes."""
    with collecting_extras() as extras, _LOCK, matplotlib.rc_context(_STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = draw()
        apply_zoom(extras)
        for axes in figure.axes:
            axes.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
        if kind == "svg" or extras.remarks:
            _lay_out_once(figure)

        footer_height = _write_remarks(figure, extras.remarks)
        with_footer = Bbox.from_extents(0, -footer_height, *figure.get_size_inches()) if footer_height else None
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata=_UNDATED[kind], bbox_inches=with_footer)
        if kind != "svg" or extras == Extras():
            return buffer.getvalue()
        return _with_metadata(buffer.getvalue(), svg_metadata(figure, extras, footer_height))


def _lay_out_once(figure: Figure) -> None:
    """Place the panels for good, by the measures of an SVG.

    Left to `savefig`, the whole figure would be drawn twice, and no room be kept for a legend above remarks.
    """
    engine = figure.get_layout_engine()
    if engine is None:
        return
    FigureCanvasSVG(figure)
    figure.set_dpi(POINTS_PER_INCH)
    engine.execute(figure)
    matplotlib.rcParams["figure.constrained_layout.use"] = False  # or the next line would bring that engine back
    figure.set_layout_engine(None)


def _write_remarks(figure: Figure, remarks: list[str]) -> float:
    """Write the remarks below the figure's lower edge, where they disturb no layout. Returns the height they need."""
    lines = textwrap.wrap(" ".join(remarks), int(_REMARK_LETTERS_PER_INCH * figure.get_figwidth()))
    if not lines:
        return 0
    for legend in figure.legends:  # or it would follow the file's lower edge, down into the remarks
        legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    figure.text(0.01, 0, "\n".join(lines), va="top", fontsize=7, style="italic", in_layout=False)
    return 0.12 * len(lines) + 0.05


def _with_metadata(svg: bytes, metadata: dict[str, Any]) -> bytes:
    element = f'<metadata id="ionrepo">{escape(json.dumps(metadata))}</metadata>\n'
    content, closing_tag, rest = svg.rpartition(b"</svg>")
    return content + element.encode() + closing_tag + rest
