"""How many of a repository's confident proteins are false. True ones repeat between studies; false ones seldom do."""

import numpy as np


def expected_false(per_study: np.ndarray, n_in_one_study: int) -> float:
    """The number of distinct false proteins, from each study's expected number.

    Chance hits add up to F, until they begin to fall on the same proteins. If each absent protein is hit L times on
    average, F exp(-L) hits stand alone and F (1 - exp(-L)) / L proteins are hit. No more can stand alone than the U
    proteins that only one study has, so L is at least ln(F / U). True proteins among the U make the estimate cautious.
    """
    total, alone = per_study.sum(), max(n_in_one_study, 1)
    distinct = total if total <= alone else (total - alone) / np.log(total / alone)
    return float(max(distinct, per_study.max(initial=0)))
