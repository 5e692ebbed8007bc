"""How many of the proteins that several studies call confident are false.

The method is ionrepo's own. True proteins repeat between studies and false ones seldom do, so false ones add up.

1. The studies' expected numbers of false proteins sum to F chance hits. Some of those fall on the same protein.
2. If each absent protein is hit L times on average, F * exp(-L) hits stand alone, and F * (1 - exp(-L)) / L distinct
   proteins are hit.
3. No more hits can stand alone than the U proteins that only one study has, so L is at least ln(F / U).
4. That leaves (F - U) / ln(F / U) distinct false proteins, or all F where F <= U. They are never fewer than those of
   the worst study.

True proteins among the U make the estimate cautious.
"""

import numpy as np


def expected_false(per_study: np.ndarray, n_in_one_study: int) -> float:
    """Return the expected number of distinct false proteins, from each study's expected number and from U."""
    n_chance_hits = per_study.sum()
    n_alone = max(n_in_one_study, 1)
    if n_chance_hits <= n_alone:
        n_distinct = n_chance_hits
    else:
        n_distinct = (n_chance_hits - n_alone) / np.log(n_chance_hits / n_alone)
    return float(max(n_distinct, per_study.max(initial=0)))
