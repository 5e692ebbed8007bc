"""Rows in groups, by integer codes: the few operations that all work on whole tables is made of."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def encode(texts: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Each text's position among the distinct ones, which are returned in order; -1 for null."""
    encoded = texts.dictionary_encode()
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    rank = np.full(len(order) + 1, -1, np.int32)
    rank[order] = np.arange(len(order))
    return rank[encoded.indices.fill_null(len(order)).to_numpy()], encoded.dictionary.take(order)


def decode(codes: np.ndarray, texts: pa.Array) -> pa.Array:
    """The reverse of `encode`."""
    return texts.take(pa.array(codes, mask=codes < 0))


def recode(codes: np.ndarray, texts: pa.Array | list[str | None]) -> tuple[np.ndarray, pa.Array]:
    """As `encode`, for codes into texts that may repeat, be null or be out of order."""
    own, distinct = encode(pa.array(texts, pa.string()))
    return np.append(own, np.int32(-1))[codes], distinct


def groups(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered in the order of the integer keys; and each group's first row."""
    key = np.zeros(len(keys[0]), np.int64)
    if not len(key):
        return key, key
    for own in keys:
        own = own.astype(np.int64) - int(own.min())
        if (int(key.max()) + 1) * (int(own.max()) + 1) >= 2**63:
            key, own = (np.unique(values, return_inverse=True)[1] for values in (key, own))
        key = key * (int(own.max()) + 1) + own
    starts = np.flatnonzero(~equals_previous(key))  # files list a group's rows together, and one can stand for them
    order = starts[np.argsort(key[starts], kind="stable")]
    is_first = ~equals_previous(key[order])
    key[order] = np.cumsum(is_first) - 1
    return np.repeat(key[starts], np.diff(starts, append=len(key))), order[is_first]


def extremes(group: np.ndarray, values: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's lowest and highest value; NaN where it has none."""
    known = ~np.isnan(values)
    low, high = np.full(n_groups, np.inf), np.full(n_groups, -np.inf)
    group, values = group[known], values[known].astype(float)  # `at` is slow where it has to cast
    np.minimum.at(low, group, values)
    np.maximum.at(high, group, values)
    return np.where(low <= high, low, np.nan), np.where(low <= high, high, np.nan)


def join(wanted: np.ndarray, key: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `wanted`, the distinct values under that key: its position, and the value."""
    key, value = distinct_pairs(key, value)
    counts = np.bincount(key, minlength=int(wanted.max(initial=0)) + 1)
    end, count = np.cumsum(counts)[wanted], counts[wanted]
    place = np.repeat(np.arange(len(wanted)), count)
    return place, value[np.arange(len(place)) + (end - np.cumsum(count))[place]]


def places(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The position of each of `wanted` among the distinct keys, or -1."""
    return pc.index_in(wanted, pa.array(keys, pa.int64())).fill_null(-1).to_numpy()


def distinct_pairs(major: np.ndarray, minor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In order. Neither may be negative."""
    base = int(minor.max(initial=0)) + 1
    pairs = np.sort(major.astype(np.int64) * base + minor)
    return np.divmod(pairs[~equals_previous(pairs)], base)


def sorted_within(group: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both, by group and then by value. Several times quicker than `np.lexsort`."""
    order = np.argsort(values)
    size = max(len(order), 1)
    group, rank = np.divmod(np.sort(group[order].astype(np.int64) * size + np.arange(len(order))), size)
    return group, values[order[rank]]


def equals_previous(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(min(len(values), 1), bool), values[1:] == values[:-1]])


def slices(group: np.ndarray, n_groups: int) -> list[slice]:
    """Where each group's rows lie, if the rows are in the order of their groups."""
    bounds = np.searchsorted(group, np.arange(n_groups + 1)).tolist()
    return [slice(bounds[number], bounds[number + 1]) for number in range(n_groups)]


def as_lists(group: np.ndarray, values: pa.Array, n_groups: int) -> pa.Array:
    """A list for each group, if the values are in the order of their groups."""
    offsets = np.append(0, np.cumsum(np.bincount(group, minlength=n_groups)))
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)
