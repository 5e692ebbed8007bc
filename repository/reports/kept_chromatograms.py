"""Showing rows of the file that `Repository.match` writes as `chromatograms`."""

from functools import partial

import pandas as pd

from ionrepo.reports.pages import Page
from ionrepo.schema.runtime.errors import listing
from ionrepo.science.dia.evidence import ARRAYS, as_evidence


def plain(precursors: pd.DataFrame) -> pd.DataFrame:
    """The rows as `match --per-peptide` gives them."""
    return precursors.drop(columns=[*ARRAYS, "reach_min"])


def page(precursors: pd.DataFrame, most_drawn: int) -> Page:
    from ionrepo.reports.plots.chromatograms import chromatograms

    draw = partial(chromatograms, as_evidence(precursors.dropna(subset="times").head(most_drawn)))
    return Page(f"Chromatograms of {listing(precursors['protein'].unique())}", draw, {"Precursors": plain(precursors)})
