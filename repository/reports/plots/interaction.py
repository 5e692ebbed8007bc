"""What a figure tells besides its ink: hints at its points, its zoomable axes, and remarks on what it leaves out.

Drawing functions report these as they go, and `canvas.render` collects them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionrepo.reports.cells import named_modifications
from ionrepo.reports.pages import VIEW
from ionrepo.schema.runtime.errors import warn

POINTS_PER_INCH = 72  # an SVG's units are points
_ZOOM_MARGIN = 0.05  # of the data's span: how far a zoom may reach beyond them
_Item = TypeVar("_Item")

Link = tuple[str, str]  # a kind of page and a name, like ("proteins", "P35486") or ("runs", "liver_1")


class _Hints(NamedTuple):
    axes: Axes
    x: Any
    y: Any
    texts: list[str]
    links: list[Link | None]


@dataclass
class Extras:
    """All that was reported about one figure."""

    hints: list[_Hints] = field(default_factory=list)
    zoomable: list[Axes] = field(default_factory=list)
    zoom: tuple[float, float] | None = None  # the range that the zoomable axes show; None for all of their data
    remarks: list[str] = field(default_factory=list)


_EXTRAS = ContextVar[Extras]("extras")


@contextmanager
def collecting_extras() -> Iterator[Extras]:
    """Yield the record that takes what is reported within the block."""
    extras = Extras()
    token = _EXTRAS.set(extras)
    try:
        yield extras
    finally:
        _EXTRAS.reset(token)


def _current() -> Extras:
    return _EXTRAS.get(Extras())  # outside `collecting_extras`, what is reported is dropped


def add_hints(axes: Axes, x: Any, y: Any, texts: Iterable[str], links: Iterable[Link] | None = None) -> None:
    """Say what pointing at these data points shows on a page, and where a click leads. A text may have line breaks."""
    shown_texts = [named_modifications(text) for text in texts]
    targets: list[Link | None] = [None] * len(shown_texts) if links is None else list(links)
    _current().hints.append(_Hints(axes=axes, x=x, y=y, texts=shown_texts, links=targets))


def add_remark(text: str) -> None:
    """Have a sentence written under the figure, such as what it leaves out."""
    remarks = _current().remarks
    if text not in remarks:
        remarks.append(text)


def at_most(items: list[_Item], most: int, what: str) -> list[_Item]:
    """Return the first `most` items. If there are more, both a warning and the figure say so."""
    if len(items) > most:
        remark = f"The picture shows the first {most} of {len(items)} {what}."
        warn(remark)
        add_remark(remark)
    return items[:most]


def limit_zoom(all_x: Any) -> None:
    """Take up the view's zoom, clamped to the range of all of the figure's data. Call it before drawing them.

    A zoom that holds all of that range, or none of it, shows the whole figure.
    """
    wanted = VIEW.get().zoom
    x = np.asarray(all_x, float)
    x = x[~np.isnan(x)]
    if wanted is None or not len(x):
        return
    margin = _ZOOM_MARGIN * (np.ptp(x) or x[0])
    whole = (max(x.min() - margin, 0), x.max() + margin)
    low = max(wanted[0], whole[0])
    high = min(wanted[1], whole[1])
    if low < high and (low, high) != whole:
        _current().zoom = (low, high)


def make_zoomable(axes: Axes) -> None:
    """Let a page zoom the x axis, which must be linear and never negative. All such axes get the same zoom."""
    _current().zoomable.append(axes)


def is_in_view(x: Any) -> Any:
    """Tell which x values a zoom leaves in the picture, so that labels and heights can be fitted to those."""
    low, high = _current().zoom or (-np.inf, np.inf)
    return (x >= low) & (x <= high)


def shown_span(x: Any) -> float:
    """Return the length of the x axis: that of the zoom, or else about that of these values."""
    zoom = _current().zoom
    if zoom:
        return zoom[1] - zoom[0]
    return float(np.ptp(x)) if len(x) else 0.0


def apply_zoom(extras: Extras) -> None:
    """Set the range of the zoomable axes, once they are drawn."""
    for axes in extras.zoomable:
        if extras.zoom:
            axes.set_xlim(extras.zoom)
        elif axes.get_xlim()[0] < 0:  # by its margin
            axes.set_xlim(left=0)


def svg_metadata(figure: Figure, extras: Extras, footer_inches: float) -> dict[str, Any]:
    """Return what a page's script needs to know of a figure that is laid out, in points from its top left corner.

    `size` is its width and height. A hint is x, y, text and link. Each of `zooms` has an axes' `box` (left, bottom,
    right, top) and the range of its `x`. `zoom` is the zoom that is in force, if any.
    """
    width, height = POINTS_PER_INCH * figure.get_size_inches()

    def in_points(pixels: np.ndarray) -> np.ndarray:
        shares = figure.transFigure.inverted().transform(pixels)
        return (shares * (width, -height) + (0, height)).round(1)

    visible_hints = []
    for hints in extras.hints:
        x = np.asarray(hints.axes.convert_xunits(hints.x), float)
        y = np.asarray(hints.axes.convert_yunits(hints.y), float)
        pixels = hints.axes.transData.transform(np.column_stack([x, y]))
        box = hints.axes.bbox.padded(1)
        is_inside = np.asarray(((pixels >= box.min) & (pixels <= box.max)).all(axis=1))
        points = zip(in_points(pixels).tolist(), hints.texts, hints.links, is_inside, strict=True)
        visible_hints += [[*place, text, link] for place, text, link, is_visible in points if is_visible]
    zooms = [
        {"box": in_points(axes.bbox.get_points()).ravel().tolist(), "x": axes.get_xlim()} for axes in extras.zoomable
    ]
    return {
        "size": [width, height + POINTS_PER_INCH * footer_inches],
        "hints": visible_hints,
        "zooms": zooms,
        "zoom": extras.zoom,
        "remarks": extras.remarks,
    }
