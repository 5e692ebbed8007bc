"""Choosing the ion maps of many proteins at once, by the rules of `ion_maps`."""

import numpy as np
import pandas as pd

from ionrepo.science.arrays.codes import groups
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.ions.ion_maps import CV_DIGITS, PEPTIDE_SD_WEIGHT, PRIOR_RUNS, UNKNOWN_CV, has_missed_cleavage
from ionrepo.science.ions.pooling import mean_and_sd


def best_fragments(ions: pd.DataFrame, n_fragments: int) -> pd.DataFrame:
    """Each pool's best, in order and with their `moderated_cv`. `name_rank` orders the ions' names."""
    own, freedom = ions["pool"].to_numpy(), ions["n_runs"] - 1
    noise = np.sqrt((1 - np.minimum(ions["f2_mean"].fillna(0), 0.9)) / ions["intensity_mean"])
    expected = group_medians(own, (ions["f2_cv"] / noise).to_numpy(), own.max(initial=-1) + 1)[own] * noise
    cv = np.sqrt((PRIOR_RUNS * expected**2 + freedom * ions["f2_cv"] ** 2) / (PRIOR_RUNS + freedom))
    order = np.lexsort(
        (ions["name_rank"], -ions["intensity_mean"], cv.round(12), -ions["n_experiments"], -ions["n_runs"], own)
    )
    return ions.assign(moderated_cv=cv).iloc[order].groupby("pool").head(n_fragments)


def peptide_sds(pools: pd.DataFrame, owner: np.ndarray, sample: np.ndarray, p1: np.ndarray) -> np.ndarray:
    """For each pool, the SD of ln(its peptide / the median peptide of its `map`). A p1 of 0 does not count."""
    protein = pools.groupby(["map", "channel"], dropna=False).ngroup().to_numpy()
    peptide, firsts = groups(protein, pd.factorize(pools["peptidoform"])[0])
    is_counted = (p1 > 0) & (firsts[peptide[owner]] == owner)  # a peptide's charges all bring the same p1
    owner, sample, level = owner[is_counted], sample[is_counted], np.log(p1[is_counted])
    level -= mean_and_sd(owner, level, len(pools))[0][owner]
    cell, cells = groups(protein[owner], sample)
    return mean_and_sd(owner, level - group_medians(cell, level, len(cells))[cell], len(pools))[1][firsts[peptide]]


def best_precursors(fragments: pd.DataFrame, pools: pd.DataFrame, n_peptides: int) -> np.ndarray:
    """The pools of each `map`, best first: for each channel, one per sequence. Of equals, the earlier wins."""
    by_pool = fragments.groupby("pool")
    means = by_pool[["n_runs", "n_experiments", "moderated_cv", "intensity_mean"]].mean()
    candidates = pools.loc[means.index]
    support = (1 - candidates["is_dda"], by_pool.size(), means["n_runs"], means["n_experiments"])
    f2_cv, peptide_sd = (
        own.astype(float).fillna(UNKNOWN_CV) for own in (means["moderated_cv"], candidates["peptide_sd"])
    )
    variation = np.hypot(f2_cv, PEPTIDE_SD_WEIGHT * peptide_sd).round(CV_DIGITS)
    sequences = candidates["sequence"].astype(str).tolist()
    flaws = np.array([[has_missed_cleavage(own) for own in sequences], ["M" in own for own in sequences]], int)
    merits = (*support, -variation, *-flaws, means["intensity_mean"])
    ranked = candidates.iloc[np.lexsort((*(-own for own in reversed(merits)), candidates["map"]))]
    chosen = ranked.drop_duplicates(["map", "channel", "sequence"]).groupby(["map", "channel"]).head(n_peptides)
    return chosen.index.to_numpy()
