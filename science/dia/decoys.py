"""Decoys for raw DIA."""

import numpy as np
import pandas as pd

from ionrepo.science.matching.detections import Decoys, probes_of

_OTHER_MZ = 0.1  # a reported m/z this far from theory has a label that the peptide's name does not show
_SAME_MZ, _METHYLENE = 0.03, 14.01565
_AWAY = 1.3  # times the reach within which a target is sought


def sought_mzs(either: np.ndarray) -> np.ndarray:
    """Of the theoretical and the reported m/z, on the last axis, the one to look for."""
    theory, reported = either[..., 0], either[..., 1]
    return np.where(np.isnan(theory) | (np.abs(theory - reported) > _OTHER_MZ), reported, theory)


def decoy_products(ions: pd.DataFrame, count: int, seed: int) -> np.ndarray:
    """The fragments of `count` decoys for each precursor of a table of maps.

    They keep its mass, as the peptides that are isolated with it nearly do. Like those, one may share an ion with it,
    but no more, since the precursor itself may well be there.
    """
    targets = probes_of(ions)
    products = sought_mzs(Decoys(ions, keep_mass=True).of(targets, count, seed).product_mz)
    own = np.repeat(sought_mzs(targets.product_mz), count, axis=0)
    is_shared = (np.abs(products[:, :, None] - own[:, None, :]) < _SAME_MZ).any(axis=2)
    return products + _METHYLENE * (is_shared & (is_shared.cumsum(axis=1) > 1))


def decoy_times(rt_min: np.ndarray, reach: np.ndarray, first: np.ndarray, last: np.ndarray, seed: int) -> np.ndarray:
    """How much later than its target each decoy is sought, so that a target that is there lends it nothing.

    It is 0 where the time is not known, or the scans from `first` to `last` leave no room on either side.
    """
    away = _AWAY * reach
    is_later, is_earlier = rt_min + away + reach / 2 < last, rt_min - away - reach / 2 > first
    is_later &= ~is_earlier | (np.random.default_rng(seed).random(len(rt_min)) < 0.5)
    return np.select([is_later, is_earlier], [away, -away], 0)
