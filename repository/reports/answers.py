"""Each answer's page: which figure and which tables show it.

A function takes the tables that the `Repository` method of its subject returns, and returns a `Page`.
"""

from collections import Counter
from functools import partial
from typing import Any

import pandas as pd

from ionrepo.reports.pages import Page
from ionrepo.reports.plots import abundance as abundance_plots
from ionrepo.reports.plots import annotation, control_charts, ions, matches, variation
from ionrepo.reports.plots import peptides as peptide_plots
from ionrepo.reports.plots import ratio_boxes as box_plots
from ionrepo.reports.plots import stoichiometry as stoichiometry_plots
from ionrepo.reports.plots.chromatograms import chromatograms
from ionrepo.reports.plots.comparison import volcano
from ionrepo.reports.plots.distributions import run_distributions
from ionrepo.reports.tables import with_studies_in_levels
from ionrepo.reports.verdicts import verdict_text
from ionrepo.schema.runtime.errors import NotFoundError, listing
from ionrepo.science.dia.evidence import Evidence
from ionrepo.science.quality.verdicts import METRICS

_VERDICT_COLUMNS = ["status", "n_judged", "n_metrics", "reasons", "not_judged"]
# The columns of a trend that hold a metric's values, each with its heading in `limits_as_text`.
_LIMIT_HEADINGS = {"value": "this_run", "centre": "similar_runs", "lower": "lower_limit", "upper": "upper_limit"}


def ionmap(table: pd.DataFrame) -> Page:
    """Return the page of an ion map."""
    targets = table.loc[table["role"] == "target", "protein"].dropna().unique()
    return Page(title=f"Ion map of {listing(targets)}", draw=partial(ions.ion_map, table), tables={"Ions": table})


def spectrum(table: pd.DataFrame) -> Page:
    """Return the page of a peptide's consensus spectra and patterns."""
    return Page(title=f"Spectrum of {table['sequence'][0]}", draw=partial(ions.spectrum, table), tables={"Ions": table})


def mirror(consensus: pd.DataFrame, of_run: pd.DataFrame) -> Page:
    """Return the page that sets a run's spectra of a peptide against the consensus."""
    return Page(
        title=f"{consensus['sequence'][0]} in {listing(of_run['run'].unique())}",
        draw=partial(ions.mirror, consensus, of_run),
        tables={"The run": of_run, "Consensus": consensus},
    )


def ratio_boxes(table: pd.DataFrame, by: str, ordered_levels: list[str]) -> Page:
    """Return the page of a peptide's spectra per run, as box plots `by` experiment or tissue, in this order."""
    return Page(
        title=f"Ratios of {table['sequence'][0]} by {by}",
        draw=partial(box_plots.ratio_boxes, table, by, ordered_levels),
        tables={"Ions": table},
    )


def annotated(table: pd.DataFrame) -> Page:
    """Return the page of one annotated spectrum."""
    return Page(
        title=f"Annotated spectrum of {table['peptidoform'][0]}",
        draw=partial(annotation.annotated, table),
        tables={"Peaks": table[["mz", "intensity", "ion", "mass_error_ppm", "alternatives"]]},
    )


def explained(table: pd.DataFrame) -> Page:
    """Return the page of whole runs' annotation, whose table has a row per spectrum or per peak."""
    spectra = table.drop_duplicates(["run", "scan", "peptidoform"])
    return Page(title="Explained intensity", draw=partial(annotation.explained, spectra), tables={"Spectra": table})


def predicted(table: pd.DataFrame) -> Page:
    """Return the page of predicted spectra."""
    return Page(title="Predicted spectra", draw=partial(ions.predicted, table), tables={"Predicted ions": table})


def abundance(table: pd.DataFrame, runs: pd.DataFrame) -> Page:
    """Return the page of proteins' amounts. `runs` is the same answer per run."""
    return Page(
        title=f"Abundance of {listing(table['protein'].unique())}",
        draw=partial(abundance_plots.abundance, *with_studies_in_levels(table, runs)),
        tables={"Amounts": table},
    )


def stoichiometry(table: pd.DataFrame, runs: pd.DataFrame) -> Page:
    """Return the page of proteins' ratios to a reference. `runs` is the same answer per run."""
    draw = partial(stoichiometry_plots.stoichiometry, *with_studies_in_levels(table, runs))
    return Page(title="Stoichiometry", draw=draw, tables={"Ratios": table})


def comparison(table: pd.DataFrame) -> Page:
    """Return the page of a comparison of two conditions."""
    title = f"{table['a'][0]} against {table['b'][0]}"
    return Page(title=title, draw=partial(volcano, table), tables={"Changes": table})


def peptides(table: pd.DataFrame) -> Page:
    """Return the page of a protein's peptides."""
    title = f"Peptides of {table['protein'][0]}"
    return Page(title=title, draw=partial(peptide_plots.peptides, table), tables={"Peptides": table})


def splits(table: pd.DataFrame) -> Page:
    """Return the page of the protein groups' shares of shared peptides."""
    title = "How shared peptides were split"
    return Page(title=title, draw=partial(peptide_plots.splits, table), tables={"Shares": table})


def match(table: pd.DataFrame) -> Page:
    """Return the page of the proteins that were matched in a result file."""
    title = f"Proteins in {listing(table['sample'].unique())}"
    return Page(title=title, draw=partial(matches.match, table), tables={"Proteins": table})


def raw_match(proteins: pd.DataFrame, precursors: pd.DataFrame, evidence: list[Evidence]) -> Page:
    """Return the page of a match against raw data. It draws the `evidence`, or without any the proteins' scores."""
    return Page(
        title=f"Proteins in {listing(proteins['sample'].unique())}",
        draw=partial(chromatograms, evidence, len(precursors)) if evidence else partial(matches.match, proteins),
        tables={"Proteins": proteins, "Precursors": precursors},
    )


def ratio_variation(ratios: pd.DataFrame, growth: pd.DataFrame) -> Page:
    """Return the page of the CVs of f1, f2 and p1, and of how they settle as runs are added."""
    return Page(
        title="Variation of f1, f2 and p1",
        draw=partial(variation.settling, ratios, growth),
        tables={"Coefficients of variation": ratios, "As runs are added": growth},
    )


def runs_quality(table: pd.DataFrame, trend: pd.DataFrame, notes: pd.DataFrame) -> Page:
    """Return the quality report of several runs, from both tables of `qc` and their instruments' notes."""
    if table.empty:
        raise NotFoundError("No run matches the filters, so there is nothing to draw.")
    verdicts = Counter(verdict_text(run.status, run.n_judged, run.n_metrics) for run in table.itertuples())
    tally = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    lead = f"{tally}."
    n_partly_judged = table["not_judged"].count()
    if n_partly_judged:
        lead += f" In {n_partly_judged} run(s), some metrics were not judged, for lack of similar runs."
    tables = {"Verdicts": table[["run", *_VERDICT_COLUMNS]], "Metrics": table.drop(columns=_VERDICT_COLUMNS)}
    return Page(
        title=f"Quality of {len(table)} run(s)",
        draw=partial(control_charts.trend, trend, notes, f"The runs' verdicts: {tally}."),
        tables=_with_notes(tables, notes),
        lead=lead,
    )


def control_chart(metric: str, trend: pd.DataFrame, notes: pd.DataFrame) -> Page:
    """Return the page of one metric's control chart."""
    return Page(
        title=f"Control chart of {METRICS[metric].title}",
        draw=partial(control_charts.control_chart, trend, notes),
        tables=_with_notes({"Runs": trend}, notes),
    )


def run_quality(table: pd.DataFrame, trend: pd.DataFrame, precursors: pd.DataFrame) -> Page:
    """Return the quality report of one run, from both tables of `qc` and its rows of the view `precursors`."""
    run = table.iloc[0]
    verdict = verdict_text(run.status, run.n_judged, run.n_metrics)
    lead = f"Verdict: {verdict}. {run.n_compared} metric(s) could be compared with similar runs."
    if pd.notna(run.not_judged):
        lead += f" For lack of them, these were not judged: {run.not_judged}."

    tables = {}
    if pd.notna(run.reasons):
        tables["Reasons"] = pd.DataFrame({"reason": run.reasons.split("; ")})
    tables["Against similar runs"] = limits_as_text(trend)
    metrics = table.drop(columns=["run_id", "run", *_VERDICT_COLUMNS]).dropna(axis=1).iloc[0]
    tables["All metrics"] = pd.DataFrame({"metric": metrics.index, "value": metrics})
    draw = partial(run_distributions, precursors, run.run, verdict)
    return Page(title=f"Quality of {run.run}", draw=draw, tables=tables, lead=lead)


def limits_as_text(trend: pd.DataFrame) -> pd.DataFrame:
    """Return one run's rows of a trend as text, in each metric's own words and digits.

    The columns are `metric`, `status`, `guide_set`, `this_run`, `similar_runs`, `lower_limit`, `upper_limit` and
    `cusum`.
    """
    if trend.empty:
        return pd.DataFrame()
    larger_cusums = trend[["cusum_up", "cusum_down"]].max(axis=1)
    rows = []
    for judged, cusum in zip(trend.to_dict("records"), larger_cusums, strict=True):
        metric = METRICS[judged["metric"]]
        row = {"metric": metric.title, "status": judged["status"], "guide_set": judged["guide_set"]}
        for column, heading in _LIMIT_HEADINGS.items():
            row[heading] = _formatted(judged[column], metric.number_format)
        row["cusum"] = _formatted(cusum, ".1f")
        rows.append(row)
    return pd.DataFrame(rows).astype({"guide_set": "Int64"})


def metric_titles(trend: pd.DataFrame) -> dict[str, str]:
    """Return the title of each metric that a trend holds, in the metrics' usual order."""
    in_trend = set(trend["metric"].unique())
    return {name: metric.title for name, metric in METRICS.items() if name in in_trend}


def _with_notes(tables: dict[str, pd.DataFrame], notes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return tables | {"Notes": notes} if len(notes) else tables


def _formatted(value: Any, form: str) -> str | None:
    return format(value, form) if pd.notna(value) else None
