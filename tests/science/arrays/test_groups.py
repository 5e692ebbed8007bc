"""Grouping and medians on arrays, against the plain way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionrepo.science.arrays.codes import groups
from ionrepo.science.arrays.robust import group_medians, median

HUGE_KEYS = st.sampled_from([-(2**61), 0, 5, 2**61])  # too far apart to be packed into one integer with others


@given(st.lists(st.tuples(st.integers(-1, 2), HUGE_KEYS, st.integers(0, 1))))
def test_groups_are_numbered_in_the_order_of_their_keys(rows):
    key_columns = np.array(rows, np.int64).reshape(-1, 3).T
    group, first_rows = groups(*key_columns)
    distinct = sorted(set(rows))
    assert group.tolist() == [distinct.index(row) for row in rows]
    assert first_rows.tolist() == [rows.index(row) for row in distinct]


def test_medians_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(9, 12))
    values[values > 0.8] = np.nan
    assert median(values, axis=1) == pytest.approx(np.nanmedian(values, axis=1))
    column = np.tile(np.arange(12), 9)
    with_an_empty_group = [*np.nanmedian(values, axis=0), np.nan]
    assert group_medians(column, values.ravel(), 13) == pytest.approx(with_an_empty_group, nan_ok=True)
