"""Columns of numbers and names as text, and columns of text as a file's lines."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa


def formatted(values: pd.Series, template: str, missing: str = "") -> pd.Series:
    """Return numbers as text, by a template such as `%.4f`. For NaN, `missing` replaces the whole template."""
    texts = pa.array(list(map(template.__mod__, values.tolist())), pa.large_string())
    return pd.Series(texts, values.index, "str").where(values.notna(), missing)


def text_of_each(values: pd.Series, function: Callable[[Any], object]) -> pd.Series:
    """Return what a function gives for each value, as text. It is called only once for values that are equal."""
    codes, distinct = pd.factorize(values)
    texts = pa.array([str(function(value)) for value in distinct.tolist()], pa.large_string())
    return pd.Series(texts.take(codes), values.index, "str")


def spectrum_blocks(heads: pd.Series, peak_lines: pd.Series, entry_of_peak: pd.Series) -> str:
    """Return each entry's head, its peaks' lines and an empty line. The peaks must be in the order of their entries."""
    lines = peak_lines.tolist()
    bounds = np.searchsorted(entry_of_peak, np.arange(len(heads) + 1)).tolist()
    blocks = zip(heads.tolist(), pairwise(bounds), strict=True)
    return "".join(head + "\n".join(lines[start:end]) + "\n\n" for head, (start, end) in blocks)
