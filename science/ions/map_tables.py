"""Choosing the ion maps of many proteins at once, on tables. The source and the rules are those of `ion_maps`.

1. Choose each precursor's fragments (`best_fragments`).
2. Measure how steadily each peptide follows its protein (`peptide_sds`).
3. Choose each map's precursors (`best_precursors`).

A *pool* is one precursor's observations for one map. The table `pools` has a row for each, numbered from 0.
"""

import numpy as np
import pandas as pd

from ionrepo.science.arrays.codes import groups, n_codes
from ionrepo.science.arrays.means import group_means, group_means_and_sds
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.ions.ion_maps import (
    FRAGMENT_CV_DIGITS,
    MAX_F2_FOR_NOISE,
    PEPTIDE_SD_WEIGHT,
    PRIOR_DF,
    UNKNOWN_CV,
    VARIATION_DIGITS,
    has_missed_cleavage,
)


def best_fragments(ions: pd.DataFrame, n_fragments: int) -> pd.DataFrame:
    """Return the rows of each pool's best ions, by pool and then best first, with the new column `moderated_cv`.

    `ions` has the columns of `Pooled.ions`, and `name_rank`, which orders the ions' names to break ties.
    """
    moderated_cv = _moderated_cvs(ions)
    order = _order_by(
        ions["pool"],
        -ions["n_runs"],
        -ions["n_experiments"],
        moderated_cv.round(FRAGMENT_CV_DIGITS),
        -ions["intensity_mean"],
        ions["name_rank"],
    )
    return ions.assign(moderated_cv=moderated_cv).iloc[order].groupby("pool").head(n_fragments)


def _moderated_cvs(ions: pd.DataFrame) -> pd.Series:
    """Return what `ion_maps.moderated_cvs` does, for all pools; NaN for an ion without a CV."""
    pool = ions["pool"].to_numpy()
    counting_noise = np.sqrt((1 - np.minimum(ions["f2_mean"].fillna(0), MAX_F2_FOR_NOISE)) / ions["intensity_mean"])
    factor = group_medians(pool, (ions["f2_cv"] / counting_noise).to_numpy(), n_codes(pool))
    expected_cv = factor[pool] * counting_noise
    df = ions["n_runs"] - 1
    return np.sqrt((PRIOR_DF * expected_cv**2 + df * ions["f2_cv"] ** 2) / (PRIOR_DF + df))


def peptide_sds(pools: pd.DataFrame, owner: np.ndarray, sample: np.ndarray, p1: np.ndarray) -> np.ndarray:
    """Return for each pool the SD over samples of ln(its peptide / the median peptide of its map and channel).

    `pools` has the columns `map`, `channel` and `peptidoform`. The arrays have an entry per pool and sample, and
    `owner` holds the pool. A p1 of 0 does not count.
    """
    protein_of_pool = pools.groupby(["map", "channel"], dropna=False).ngroup().to_numpy()
    peptide_of_pool, first_pools = groups(protein_of_pool, pd.factorize(pools["peptidoform"])[0])
    # A peptide's charge states all bring the same p1, so its first pool stands for them.
    representative = first_pools[peptide_of_pool]
    is_counted = (p1 > 0) & (representative[owner] == owner)
    pool = owner[is_counted]

    deviation = np.log(p1[is_counted])
    deviation -= group_means(pool, deviation, len(pools))[pool]  # from the peptide's usual share
    protein_in_sample, first_rows = groups(protein_of_pool[pool], sample[is_counted])
    deviation -= group_medians(protein_in_sample, deviation, len(first_rows))[protein_in_sample]
    _, sd = group_means_and_sds(pool, deviation, len(pools))
    return sd[representative]


def best_precursors(fragments: pd.DataFrame, pools: pd.DataFrame, n_peptides: int) -> np.ndarray:
    """Return the chosen pools, by map and then best first: up to `n_peptides` for each channel, and one per sequence.

    `fragments` comes from `best_fragments`. `pools` has the columns `map`, `channel`, `sequence`, `is_dda` and
    `peptide_sd`. The ranking is that of `ion_maps.Merits`, for proteotypic peptides. Of equals, the earlier pool wins.
    """
    by_pool = fragments.groupby("pool")
    means = by_pool[["n_runs", "n_experiments", "moderated_cv", "intensity_mean"]].mean()
    candidates = pools.loc[means.index]
    f2_cv = means["moderated_cv"].astype(float).fillna(UNKNOWN_CV)
    peptide_sd = candidates["peptide_sd"].astype(float).fillna(UNKNOWN_CV)
    variation = np.hypot(f2_cv, PEPTIDE_SD_WEIGHT * peptide_sd).round(VARIATION_DIGITS)
    sequences = candidates["sequence"].astype(str).tolist()
    order = _order_by(
        candidates["map"],
        candidates["is_dda"],
        -by_pool.size(),
        -means["n_runs"],
        -means["n_experiments"],
        variation,
        np.array([has_missed_cleavage(sequence) for sequence in sequences], bool),
        np.array(["M" in sequence for sequence in sequences], bool),
        -means["intensity_mean"],
    )
    best_of_sequences = candidates.iloc[order].drop_duplicates(["map", "channel", "sequence"])
    return best_of_sequences.groupby(["map", "channel"]).head(n_peptides).index.to_numpy()


def _order_by(*keys: pd.Series | np.ndarray) -> np.ndarray:
    """Return the positions of the rows in rising order of the first key, then of the second, and so on."""
    return np.lexsort(keys[::-1])
