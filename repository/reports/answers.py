"""Each answer's page: which figure and which tables show it."""

from functools import partial

import pandas as pd

from ionrepo.reports.pages import Page
from ionrepo.reports.plots import amounts, ions, quality, spectra, variation
from ionrepo.reports.plots.chromatograms import chromatograms
from ionrepo.reports.plots.comparison import volcano
from ionrepo.schema.runtime.errors import NotFoundError, listing
from ionrepo.science.dia.evidence import Evidence
from ionrepo.science.quality.verdicts import METRICS


def ionmap(table: pd.DataFrame) -> Page:
    names = table.loc[table["role"] == "target", "protein"].dropna().unique()
    return Page(f"Ion map of {listing(names)}", partial(ions.ion_map, table), {"Ions": table})


def spectrum(table: pd.DataFrame) -> Page:
    return Page(f"Spectrum of {table['sequence'][0]}", partial(ions.spectrum, table), {"Ions": table})


def mirror(consensus: pd.DataFrame, of_run: pd.DataFrame) -> Page:
    title = f"{consensus['sequence'][0]} in {listing(of_run['run'].unique())}"
    return Page(title, partial(ions.mirror, consensus, of_run), {"The run": of_run, "Consensus": consensus})


def ratio_boxes(table: pd.DataFrame, by: str) -> Page:
    return Page(f"Ratios of {table['sequence'][0]} by {by}", partial(ions.ratio_boxes, table, by), {"Ions": table})


def annotated(table: pd.DataFrame) -> Page:
    peaks = table[["mz", "intensity", "ion", "mass_error_ppm", "alternatives"]]
    return Page(f"Annotated spectrum of {table['peptidoform'][0]}", partial(spectra.annotated, table), {"Peaks": peaks})


def explained(table: pd.DataFrame) -> Page:
    once = table.drop_duplicates(["run", "scan", "peptidoform"])
    return Page("Explained intensity", partial(spectra.explained, once), {"Spectra": table})


def predicted(table: pd.DataFrame) -> Page:
    return Page("Predicted spectra", partial(spectra.predicted, table), {"Predicted ions": table})


def abundance(table: pd.DataFrame, runs: pd.DataFrame) -> Page:
    title = f"Abundance of {listing(table['protein'].unique())}"
    return Page(title, partial(amounts.abundance, table, runs), {"Amounts": table})


def stoichiometry(table: pd.DataFrame, runs: pd.DataFrame) -> Page:
    return Page("Stoichiometry", partial(amounts.stoichiometry, table, runs), {"Ratios": table})


def comparison(table: pd.DataFrame) -> Page:
    return Page(f"{table['a'][0]} against {table['b'][0]}", partial(volcano, table), {"Proteins": table})


def peptides(table: pd.DataFrame) -> Page:
    return Page(f"Peptides of {table['protein'][0]}", partial(amounts.peptides, table), {"Peptides": table})


def splits(table: pd.DataFrame) -> Page:
    return Page("How shared peptides were split", partial(amounts.splits, table), {"Shares": table})


def match(table: pd.DataFrame) -> Page:
    title = f"Proteins in {listing(table['sample'].unique())}"
    return Page(title, partial(amounts.match, table), {"Proteins": table})


def raw_match(proteins: pd.DataFrame, precursors: pd.DataFrame, evidence: list[Evidence]) -> Page:
    title = f"Proteins in {listing(proteins['sample'].unique())}"
    draw = partial(chromatograms, evidence) if evidence else partial(amounts.match, proteins)
    return Page(title, draw, {"Proteins": proteins, "Precursors": precursors})


def ratio_variation(ratios: pd.DataFrame, growth: pd.DataFrame) -> Page:
    tables = {"Coefficients of variation": ratios, "As runs are added": growth}
    return Page("Variation of f1, f2 and p1", partial(variation.settling, ratios, growth), tables)


def runs_quality(table: pd.DataFrame, trend: pd.DataFrame, notes: pd.DataFrame) -> Page:
    if table.empty:
        raise NotFoundError("No run matches the filters, so there is nothing to draw.")
    lead = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    if n_lacking := table["not_judged"].count():
        lead += f". In {n_lacking} run(s), some metrics were not judged, for lack of similar runs"
    verdicts = ["status", "reasons", "not_judged"]
    tables = {"Verdicts": table[["run", *verdicts]], "Metrics": table.drop(columns=verdicts)}
    tables |= {"Notes": notes} if len(notes) else {}
    return Page(f"Quality of {len(table)} run(s)", partial(quality.trend, trend, notes), tables, f"{lead}.")


def control_chart(metric: str, trend: pd.DataFrame, notes: pd.DataFrame) -> Page:
    tables = {"Runs": trend} | ({"Notes": notes} if len(notes) else {})
    return Page(f"Control chart of {METRICS[metric].title}", partial(quality.control_chart, trend, notes), tables)


def run_quality(table: pd.DataFrame, trend: pd.DataFrame, precursors: pd.DataFrame) -> Page:
    own = table.iloc[0]
    metrics = table.drop(columns=["run_id", "run", "status", "reasons", "not_judged"]).dropna(axis=1).iloc[0]
    tables = {
        "Against similar runs": limits(trend),
        "All metrics": pd.DataFrame({"metric": metrics.index, "value": metrics}),
    }
    if pd.notna(own.reasons):
        tables = {"Reasons": pd.DataFrame({"reason": own.reasons.split("; ")})} | tables
    lead = f"Verdict: {own.status}. {own.n_compared} metric(s) could be compared with similar runs."
    if pd.notna(own.not_judged):
        lead += f" For lack of them, these were not judged: {own.not_judged}."
    return Page(f"Quality of {own.run}", partial(quality.run, precursors, own.run), tables, lead)


def limits(trend: pd.DataFrame) -> pd.DataFrame:
    """One run's trend rows, in each metric's own words and digits."""
    headings = {"value": "this_run", "centre": "similar_runs", "lower": "lower_limit", "upper": "upper_limit"}
    return pd.DataFrame(
        {"metric": METRICS[row["metric"]].title, "status": row["status"], "guide_set": row["guide_set"]}
        | {
            new: format(row[old], METRICS[row["metric"]].form) if pd.notna(row[old]) else None
            for old, new in headings.items()
        }
        | {"cusum": None if pd.isna(total) else f"{total:.1f}"}
        for row, total in zip(trend.to_dict("records"), trend[["cusum_up", "cusum_down"]].max(axis=1), strict=True)
    ).astype({"guide_set": "Int64"} if len(trend) else {})


def metric_titles(trend: pd.DataFrame) -> dict[str, str]:
    """The titles of the metrics that a trend holds, in their usual order."""
    held = set(trend["metric"].unique())
    return {name: own.title for name, own in METRICS.items() if name in held}
