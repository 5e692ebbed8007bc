"""Showing rows of the file that `Repository.match` writes as `chromatograms`."""

from functools import partial

import pandas as pd

from ionrepo.reports.pages import Page
from ionrepo.schema.runtime.errors import listing
from ionrepo.science.dia.evidence import ARRAYS, as_evidence


def without_chromatograms(precursors: pd.DataFrame) -> pd.DataFrame:
    """Return the rows without their chromatograms, as `match` gives them with `per_peptide`."""
    return precursors.drop(columns=[*ARRAYS, "reach_min"])


def page(precursors: pd.DataFrame, most_drawn: int) -> Page:
    """Return a page that lists all of the rows, and draws the first of those that have chromatograms."""
    from ionrepo.reports.plots.chromatograms import chromatograms

    evidence = as_evidence(precursors.dropna(subset="times").head(most_drawn))
    return Page(
        title=f"Chromatograms of {listing(precursors['protein'].unique())}",
        draw=partial(chromatograms, evidence, len(precursors)),
        tables={"Precursors": without_chromatograms(precursors)},
    )
