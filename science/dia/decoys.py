"""Decoy precursors for raw DIA data. The method is ionrepo's own.

1. A decoy is its target shuffled, but for the last residue. It keeps the target's mass, as the peptides that are
   isolated with that nearly do, and its ratios.
2. Like those peptides, it may share one ion with the target. It shares no more, since the target may well be there:
   further ones are moved by the mass of CH2.
3. It is sought just before or just after its target, so that a target that is there lends it nothing.
"""

import numpy as np
import pandas as pd

from ionrepo.science.dia.extraction_inputs import Sought, sought_mzs
from ionrepo.science.dia.windows import IsolationTimes
from ionrepo.science.matching.decoy_peptides import Decoys
from ionrepo.science.matching.detections import probes_of

_SAME_ION_MZ = 0.03
_METHYLENE_MASS = 14.01565
_SHIFT_PER_REACH = 1.3  # the reach is how far from its expected time a target is sought


def decoy_products(ions: pd.DataFrame, n_each: int, seed: int) -> np.ndarray:
    """Return decoys x ions: the fragments' m/z of `n_each` decoys in a row for each precursor of a table of maps."""
    targets = probes_of(ions)
    decoy_mz = sought_mzs(Decoys(ions, keep_mass=True).make(targets, n_each, seed).product_mz)
    target_mz = np.repeat(sought_mzs(targets.product_mz), n_each, axis=0)
    is_shared = (np.abs(decoy_mz[:, :, None] - target_mz[:, None, :]) < _SAME_ION_MZ).any(axis=2)
    is_shared_too_many = is_shared & (is_shared.cumsum(axis=1) > 1)
    return np.where(is_shared_too_many, decoy_mz + _METHYLENE_MASS, decoy_mz)


def moved_in_time(decoys: Sought, isolated: IsolationTimes, seed: int) -> Sought:
    """Return the decoys, which come with their targets' times, moved to before or after those at random.

    One stays where its time is not known, or where the times at which it is `isolated` leave no room on either side.
    """
    reach_min = decoys.latest_min - decoys.rt_min
    distance_min = _SHIFT_PER_REACH * reach_min
    has_room_after = decoys.rt_min + distance_min + reach_min / 2 < isolated.last_min
    has_room_before = decoys.rt_min - distance_min - reach_min / 2 > isolated.first_min
    prefers_after = np.random.default_rng(seed).random(len(reach_min)) < 0.5
    goes_after = has_room_after & (prefers_after | ~has_room_before)
    shift_min = np.select([goes_after, has_room_before], [distance_min, -distance_min], 0)
    return decoys._replace(
        rt_min=decoys.rt_min + shift_min,
        earliest_min=decoys.earliest_min + shift_min,
        latest_min=decoys.latest_min + shift_min,
    )
