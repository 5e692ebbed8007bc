"""Columns of numbers and names as text, and columns of text as a file's lines."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa


def written(values: pd.Series, template: str, missing: str = "") -> pd.Series:
    """Numbers by a template such as `%.4f`."""
    texts = pa.array(list(map(template.__mod__, values.tolist())), pa.large_string())
    return pd.Series(texts, values.index, "str").where(values.notna(), missing)


def each(values: pd.Series, function: Callable[[Any], object]) -> pd.Series:
    """The text that a function gives for each value. It is called once for those that are equal."""
    codes, distinct = pd.factorize(values)
    texts = pa.array([str(function(value)) for value in distinct.tolist()], pa.large_string())
    return pd.Series(texts.take(codes), values.index, "str")


def blocks(heads: pd.Series, peaks: pd.Series, entry: pd.Series) -> str:
    """Each entry's head, its peaks' lines, and an empty line."""
    bounds, lines = np.searchsorted(entry, np.arange(len(heads) + 1)).tolist(), peaks.tolist()
    spans = zip(heads.tolist(), bounds, bounds[1:], strict=False)
    return "".join(head + "\n".join(lines[start:end]) + "\n\n" for head, start, end in spans)
