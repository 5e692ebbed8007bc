"""Choosing the ion maps of many proteins at once, by the rules of `ion_maps`."""

import numpy as np
import pandas as pd

from ionrepo.science.ion_maps import CV_DIGITS, PRIOR_RUNS, has_missed_cleavage
from ionrepo.science.robust import group_medians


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


def best_precursors(fragments: pd.DataFrame, pools: pd.DataFrame, n_peptides: int) -> np.ndarray:
    """The pools of each `map`, best first: for each channel, one per sequence. Of equals, the earlier wins."""
    by_pool = fragments.groupby("pool")
    means = by_pool[["n_runs", "n_experiments", "moderated_cv", "intensity_mean"]].mean()
    candidates = pools.loc[means.index]
    support = (1 - candidates["is_dda"], by_pool.size(), means["n_runs"], means["n_experiments"])
    cvs = pd.concat([means["moderated_cv"], candidates["p1_cv"].astype(float)], axis=1).round(CV_DIGITS).fillna(np.inf)
    rank_sum = cvs.groupby([candidates["map"], *support]).rank(method="min").sum(axis=1)
    sequences = candidates["sequence"].astype(str).tolist()
    flaws = np.array([[has_missed_cleavage(own) for own in sequences], ["M" in own for own in sequences]], int)
    merits = (*support, -rank_sum, *-flaws, means["intensity_mean"])
    ranked = candidates.iloc[np.lexsort((*(-own for own in reversed(merits)), candidates["map"]))]
    chosen = ranked.drop_duplicates(["map", "channel", "sequence"]).groupby(["map", "channel"]).head(n_peptides)
    return chosen.index.to_numpy()
