"""Choosing a protein's ion map (Thalassinos et al. 2012): by highest replication, then smallest variation."""

import pandas as pd

PRECURSOR = ["peptidoform", "charge", "channel"]


def choose(ions: pd.DataFrame, n_peptides: int, n_fragments: int) -> pd.DataFrame:
    """The rows of the map, best peptide and best fragment first. `ions` has a row per eligible ion."""
    best_first = ions.sort_values(
        ["n_runs", "n_experiments", "f2_cv", "intensity_mean", "ion"], ascending=[False, False, True, False, True]
    )
    fragments = best_first.groupby(PRECURSOR).head(n_fragments)
    precursors = rank_precursors(fragments)
    # Charge states and modified forms of one sequence are not independent evidence.
    chosen = precursors.drop_duplicates(["sequence", "channel"]).groupby("channel").head(n_peptides)
    return chosen[PRECURSOR].merge(fragments, on=PRECURSOR)


def rank_precursors(fragments: pd.DataFrame) -> pd.DataFrame:
    """Each precursor, judged by the fragments it would bring."""
    precursors = fragments.groupby(PRECURSOR, as_index=False).agg(
        sequence=("sequence", "first"),
        n_fragments=("ion", "size"),
        is_proteotypic=("is_proteotypic", "first"),
        replication=("n_runs", "mean"),
        experiments=("n_experiments", "mean"),
        variation=("f2_cv", "mean"),
        intensity=("intensity_mean", "sum"),
    )
    criteria = ["n_fragments", "is_proteotypic", "replication", "experiments", "variation", "intensity"]
    return precursors.sort_values(criteria, ascending=[name == "variation" for name in criteria], kind="stable")
