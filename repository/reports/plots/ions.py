"""Ion maps, and the consensus, single and predicted spectra of peptides."""

import math
import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionrepo.reports.plots.canvas import add_heading, is_narrow, letters_across, panels, split_by, width
from ionrepo.reports.plots.interaction import add_remark, at_most, limit_zoom
from ionrepo.reports.plots.labels import known_facts, label, labels, unsigned_tick
from ionrepo.reports.plots.stems import draw_stems, mz_axis_title, shown_mz

PRECURSOR = ["peptidoform", "charge", "channel"]
_MOST_PANELS = 12  # of spectra; in a map, of proteins and of each one's precursors
_LONGEST_NAME = 84
_F2_AXIS = "f2 (mean ± SD)"


def ion_map(table: pd.DataFrame) -> Figure:
    """Draw the table of `ionmap`: under each protein's name, a small spectrum for each of its precursors."""
    limit_zoom(shown_mz(table))
    proteins = at_most(split_by(table, ["protein", "companion_of"]), _MOST_PANELS, "proteins")
    spectra_of_proteins = [
        at_most(split_by(ions, PRECURSOR), _MOST_PANELS, "precursors of a protein") for ions in proteins
    ]
    n_columns = 1 if is_narrow() else 3
    row_counts = [math.ceil(len(spectra) / n_columns) for spectra in spectra_of_proteins]
    height = 1.7 * sum(row_counts) + 0.2 if is_narrow() else 2.15 * sum(row_counts)
    figure = Figure(figsize=(width(), height))
    parts = figure.subfigures(len(proteins), 1, squeeze=False, height_ratios=row_counts).ravel()
    headings = labels([_protein_name(ions.iloc[0]) for ions in proteins], most=letters_across(11))

    for part, heading, spectra, n_rows in zip(parts, headings, spectra_of_proteins, row_counts, strict=True):
        add_heading(part, heading)
        for place, (ions, name) in enumerate(zip(spectra, precursor_labels(spectra), strict=True)):
            axes = part.add_subplot(n_rows, n_columns, place + 1)
            _draw_map_panel(axes, ions, name)
            axes.set(xlabel=mz_axis_title(ions), ylabel=_F2_AXIS if place % n_columns == 0 else "")
    _remark_on_confidence(table)
    return figure


def spectrum(table: pd.DataFrame) -> Figure:
    """Draw the table of `spectrum`: a panel for each precursor's consensus, and for each of its patterns."""
    limit_zoom(shown_mz(table))
    spectra = at_most(split_by(table, [*PRECURSOR, "pattern"]), _MOST_PANELS, "spectra")
    figure, all_axes = panels(len(spectra), 1, 2.3, sharex=True)
    for axes, ions, name in zip(all_axes, spectra, precursor_labels(spectra), strict=True):
        first = ions.iloc[0]
        _draw_mean_f2(axes, ions)
        kind = f"pattern {first.pattern}" if first.pattern else "consensus"
        axes.set(title=_wrapped(f"{name}: {kind} of {first.n_spectra} run(s)"), ylabel=_F2_AXIS)
    all_axes[-1].set_xlabel(mz_axis_title(pd.concat(spectra)))
    return figure


def mirror(consensus: pd.DataFrame, of_run: pd.DataFrame) -> Figure:
    """Draw each spectrum of the table per run, `of_run`, above its precursor's spectrum in the table `consensus`."""
    limit_zoom(pd.concat([shown_mz(consensus), shown_mz(of_run)]))
    spectra = at_most(split_by(of_run, [*PRECURSOR, "run"]), _MOST_PANELS, "spectra")
    run_labels = labels([ions["run"].iloc[0] for ions in spectra], most=42 if is_narrow() else 48)
    figure, all_axes = panels(len(spectra), 1, 3.2)
    for axes, ions, name, run_label in zip(all_axes, spectra, precursor_labels(spectra), run_labels, strict=True):
        pooled = consensus[consensus["pattern"] == 0].merge(ions[PRECURSOR].head(1))
        pooled_sd = pooled["f2_mean"] * pooled["f2_cv"]
        tallest_above = draw_stems(axes, ions, ions["f2_scaled"].fillna(ions["f2"]), "f2 in the run")
        tallest_below = draw_stems(axes, pooled, -pooled["f2_mean"], "f2 in the consensus", pooled_sd)
        y_limit = 1.2 * max(tallest_above, tallest_below) or 1
        axes.set(title=_wrapped(name), xlabel=mz_axis_title(ions), ylabel="f2", ylim=(-y_limit, y_limit))
        axes.yaxis.set_major_formatter(unsigned_tick)
        axes.axhline(0, color="black", linewidth=0.7)
        pooled_label = f"consensus of {pooled['n_spectra'].iloc[0]} run(s)"
        axes.text(1, 1, run_label, ha="right", va="top", transform=axes.transAxes)
        axes.text(1, 0.01, pooled_label, ha="right", va="bottom", transform=axes.transAxes)
    return figure


def predicted(table: pd.DataFrame) -> Figure:
    """Draw the table of `predict`: a panel for each precursor."""
    table = table.assign(theoretical_fragment_mz=table["fragment_mz"])  # a prediction has no other
    limit_zoom(shown_mz(table))
    spectra = at_most(split_by(table, ["peptidoform", "charge"]), _MOST_PANELS, "spectra")
    figure, all_axes = panels(len(spectra), 1, 2.3)
    for axes, ions, name in zip(all_axes, spectra, precursor_labels(spectra), strict=True):
        draw_stems(axes, ions, ions["intensity"], "predicted intensity")
        title = _wrapped(f"{name}: predicted, confidence {ions['confidence'].iloc[0]:.2f}")
        axes.set(title=title, xlabel=mz_axis_title(ions), ylabel="predicted intensity")
    _remark_on_confidence(table)
    return figure


def precursor_labels(spectra: list[pd.DataFrame]) -> list[str]:
    """Return a label for the precursor of each of these tables of ions, with its charge and channel."""
    firsts = [ions.iloc[0] for ions in spectra]
    return labels([(f"{first.peptidoform}/{first.charge}", first.get("channel")) for first in firsts], _LONGEST_NAME)


def _wrapped(title: str) -> str:
    """Return a title on as many lines as the figure's width asks for. Modifications can make a peptide's name long."""
    return textwrap.fill(title, letters_across(11))


def _protein_name(ion: pd.Series) -> tuple[object, ...]:
    if ion.role == "companion":
        return ion.protein, f"(companion of {ion.companion_of})"
    return (ion.protein,)


def _draw_map_panel(axes: Axes, ions: pd.DataFrame, name: str) -> None:
    first = ions.iloc[0]
    if first.get("is_predicted"):
        draw_stems(axes, ions, ions["f2_predicted"], "predicted f2")
        axes.set_facecolor("#f2f2f2")
        facts = {"predicted, confidence {:.2f}": first.confidence, "rt_std {:.1f}": first.rt_std_predicted}
    else:
        _draw_mean_f2(axes, ions)
        facts = {"rt_std {:.1f}": first.rt_std, "p1 {:.2g}": first.p1_mean, "{} runs": first.n_runs_precursor}
    name_on_lines = textwrap.fill(name, 44 if is_narrow() else 28)
    axes.set_title(f"{name_on_lines}\n{known_facts(facts)}", fontsize=7.5)


def _draw_mean_f2(axes: Axes, ions: pd.DataFrame) -> None:
    draw_stems(axes, ions, ions["f2_mean"], "f2", sd=ions["f2_mean"] * ions["f2_cv"])


def _remark_on_confidence(table: pd.DataFrame) -> None:
    """Say under a figure with predictions where their confidence holds."""
    if "confidence_holds_for" not in table:
        return
    scopes = table["confidence_holds_for"].dropna()
    if len(scopes):
        add_remark(f"The confidence holds only for {label(scopes.iloc[0], most=90)}.")
