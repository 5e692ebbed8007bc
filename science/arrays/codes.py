"""Grouping the rows of a table by integer codes: the few operations that all work on whole tables is made of.

A text column becomes *codes*, which are positions among its distinct texts. A *group* array gives each row the number
of its group, from 0. `np.bincount(group, values)` then sums by group, and `sums[group]` hands each row its group's sum.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_INT64_LIMIT = 2**63


def encode(texts: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return each text's code, which is -1 for null, and the distinct texts in sorted order."""
    encoded = texts.dictionary_encode()
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    order = pc.sort_indices(encoded.dictionary).to_numpy()
    n_distinct = len(order)
    rank = np.full(n_distinct + 1, -1, np.int32)  # the extra last entry serves the nulls
    rank[order] = np.arange(n_distinct)
    codes = rank[encoded.indices.fill_null(n_distinct).to_numpy()]
    return codes, encoded.dictionary.take(order)


def decode(codes: np.ndarray, texts: pa.Array) -> pa.Array:
    """Return the text of each code, and null for -1. This is the reverse of `encode`."""
    return texts.take(pa.array(codes, mask=codes < 0))


def recode(codes: np.ndarray, texts: pa.Array | list[str | None]) -> tuple[np.ndarray, pa.Array]:
    """Return what `encode` does, for codes into texts that may repeat, be null or be out of order."""
    new_codes, distinct_texts = encode(pa.array(texts, pa.string()))
    new_codes = np.append(new_codes, np.int32(-1))  # so that -1 stays -1
    return new_codes[codes], distinct_texts


def groups(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the rows that agree in all these integer keys. Return each row's group, and each group's first row.

    Groups are numbered in the order of their keys: `groups([7, 3, 7])` gives `[1, 0, 1]` and `[1, 0]`.
    """
    if not len(keys[0]):
        no_rows = np.zeros(0, np.int64)
        return no_rows, no_rows
    key = _combined_key(keys)
    # Files list a group's rows together, so only the first row of each stretch of equal keys needs sorting.
    stretch_starts = np.flatnonzero(~equals_previous(key))
    sorted_starts = stretch_starts[np.argsort(key[stretch_starts], kind="stable")]
    is_new_group = ~equals_previous(key[sorted_starts])
    key[sorted_starts] = np.cumsum(is_new_group) - 1  # in place: each stretch's key gives way to its group
    stretch_lengths = np.diff(stretch_starts, append=len(key))
    return np.repeat(key[stretch_starts], stretch_lengths), sorted_starts[is_new_group]


def _combined_key(keys: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return one integer per row, which sorts as the row's keys do."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        digit = key.astype(np.int64) - int(key.min())
        if (int(combined.max()) + 1) * (int(digit.max()) + 1) >= _INT64_LIMIT:
            # Ranks sort alike, and are small enough.
            combined = np.unique(combined, return_inverse=True)[1]
            digit = np.unique(digit, return_inverse=True)[1]
        combined = combined * (int(digit.max()) + 1) + digit
    return combined


def extremes(group: np.ndarray, values: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's lowest and its highest value, ignoring NaN. Both are NaN for a group without values."""
    is_known = ~np.isnan(values)
    group = group[is_known]
    values = values[is_known].astype(float)  # `at` is slow where it has to cast
    lowest = np.full(n_groups, np.inf)
    highest = np.full(n_groups, -np.inf)
    np.minimum.at(lowest, group, values)
    np.maximum.at(highest, group, values)
    has_values = lowest <= highest
    return np.where(has_values, lowest, np.nan), np.where(has_values, highest, np.nan)


def group_minima(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's lowest value, ignoring NaN; NaN for a group without values."""
    return extremes(group, values, n_groups)[0]


def group_maxima(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's highest value, ignoring NaN; NaN for a group without values."""
    return extremes(group, values, n_groups)[1]


def count_distinct(group: np.ndarray, key: np.ndarray, n_groups: int) -> np.ndarray:
    """Return how many distinct integer keys each group has."""
    _, first_rows = groups(group, key)
    return np.bincount(group[first_rows], minlength=n_groups)


def n_codes(codes: np.ndarray) -> int:
    """Return how many codes or groups there are, counting from 0 to the highest that occurs."""
    return int(codes.max(initial=-1)) + 1


def look_up_all(wanted: np.ndarray, key: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Look up each of `wanted` in a table of keys and values, in which a key may have several values.

    Return two arrays with an entry per distinct value found: the position in `wanted`, and the value.
    """
    key, value = distinct_pairs(key, value)
    n_values_of_key = np.bincount(key, minlength=int(wanted.max(initial=0)) + 1)
    n_matches = n_values_of_key[wanted]
    # How far each key's values lie in the table from where they go in the result.
    shift = np.cumsum(n_values_of_key)[wanted] - np.cumsum(n_matches)
    position = np.repeat(np.arange(len(wanted)), n_matches)
    return position, value[np.arange(len(position)) + shift[position]]


def positions_among(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the position of each of `wanted` among the distinct integer keys, or -1 if it is not among them."""
    return pc.index_in(wanted, pa.array(keys, pa.int64())).fill_null(-1).to_numpy()


def distinct_pairs(major: np.ndarray, minor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both arrays without repeated pairs, sorted by `major` and then by `minor`. Neither may be negative."""
    base = int(minor.max(initial=0)) + 1
    pairs = np.sort(major.astype(np.int64) * base + minor)
    return np.divmod(pairs[~equals_previous(pairs)], base)


def sorted_within(group: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both arrays, sorted by group and then by value. This is several times quicker than `np.lexsort`."""
    by_value = np.argsort(values)
    # A row's group and its value's rank are packed into one integer, so that a plain sort does the rest.
    base = max(len(by_value), 1)
    group, rank = np.divmod(np.sort(group[by_value].astype(np.int64) * base + np.arange(len(by_value))), base)
    return group, values[by_value[rank]]


def equals_previous(values: np.ndarray) -> np.ndarray:
    """Return whether each value equals the one before it. The first does not."""
    first = np.zeros(min(len(values), 1), bool)
    return np.concatenate([first, values[1:] == values[:-1]])


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """Return where each part starts, if parts of these sizes lie end to end."""
    return np.cumsum(sizes) - sizes


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return `arange(start, start + size)` for each start and size, joined into one array."""
    starts_in_result = sizes.cumsum() - sizes
    return np.arange(sizes.sum()) + np.repeat(starts - starts_in_result, sizes)


def slices(group: np.ndarray, n_groups: int) -> list[slice]:
    """Return the slice that holds each group's rows. The rows must be sorted by group."""
    bounds = np.searchsorted(group, np.arange(n_groups + 1)).tolist()
    return [slice(bounds[number], bounds[number + 1]) for number in range(n_groups)]


def as_lists(group: np.ndarray, values: pa.Array, n_groups: int) -> pa.Array:
    """Return an Arrow array with a list of values for each group. The values must be sorted by group."""
    offsets = np.append(0, np.cumsum(np.bincount(group, minlength=n_groups)))
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)
