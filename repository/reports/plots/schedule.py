"""A scheduled assay: how many precursors it measures at once, above each one's window."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ionrepo.reports.plots.canvas import AMBER, BLUE, hints, label, panels, width, zoomable
from ionrepo.science.assays.scheduling import concurrency


def schedule(targets: pd.DataFrame, scale: str) -> Figure:
    figure, (load, windows) = panels(2, 1, 1.7, sharex=True)
    start, end, mz = (targets[name].to_numpy(float) for name in ("start_min", "end_min", "precursor_mz"))
    times, counts = concurrency(start, end)
    load.stairs(counts[:-1], times, fill=True, color=BLUE, alpha=0.25)
    load.stairs(counts[:-1], times, color=BLUE)
    load.set(ylabel="precursors at once", ylim=(0, 1.1 * counts.max(initial=1)))
    load.set_title(f"At most {counts.max()} of {len(targets)} precursors at once")
    load.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    steps = zip(counts, times, times[1:], strict=False)
    texts = [f"{count} at once\n{since:.2f} to {until:.2f} min" for count, since, until in steps]
    hints(load, (times[:-1] + times[1:]) / 2, counts[:-1], texts)

    is_sure = targets["rt_source"].isin(["measured", "consensus"]).to_numpy()
    for own, tint, name in ((is_sure, BLUE, "measured"), (~is_sure, AMBER, "transferred or unknown")):
        if own.any():
            windows.hlines(mz[own], start[own], end[own], tint, lw=2, alpha=0.6, label=f"time {name}")
            windows.plot(targets["rt_min"][own], mz[own], "|", color=tint, ms=5)
    if not is_sure.all():
        figure.legend(loc="outside lower center", ncols=2)
    windows.set(xlabel=label(scale, most=int(12 * width())), ylabel="precursor m/z")
    texts = [
        f"{row.peptidoform}/{row.charge}\n{label(row.protein, row.genes)}\n{row.start_min:.2f} to {row.end_min:.2f} min"
        for row in targets.itertuples()
    ]
    hints(windows, (start + end) / 2, mz, texts)
    windows.set_xlim(left=0)
    for axes in (load, windows):
        axes.grid(axis="y")
        zoomable(axes)
    return figure
