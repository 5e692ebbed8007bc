"""Warning of the columns that a comparison's model leaves out, and that could pass for a change or hide one."""

import re

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.design import Samples
from ionrepo.queries.comparisons.options import ComparisonOptions
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.comparisons.linear_models import GROUP_A, GROUP_B

_NOT_STATED = "not stated"
# Intensities differ so much with these that any mix is worth a word.
_ALWAYS_NAMED = ("instrument", "software", "study", "organism")
# Columns that only count or name the samples, or that say again what is compared.
_NO_CAUSE = re.compile(r"replicate|rep$|injection|^sample$|^condition$|^factor value", re.IGNORECASE)
_LOPSIDED = 0.5  # Cramér's V between a column and the sides


def warn_of_confounders(samples: Samples, options: ComparisonOptions) -> None:
    """Name each column that is no block, and in which A and B differ, or by which they could be paired."""
    group = samples.design.group
    is_on_a_side = group <= GROUP_B
    stated = samples.stated.iloc[samples.first_columns][is_on_a_side].fillna(_NOT_STATED).astype("str")
    is_a = group[is_on_a_side] == GROUP_A
    if is_a.all() or not is_a.any():
        return
    for name in stated.columns.drop([options.by, *samples.blocks], errors="ignore"):
        levels = stated[name]
        counts = pd.crosstab(levels.to_numpy(), is_a).set_axis([options.b, options.a], axis=1)
        if len(counts) < 2 or _NO_CAUSE.search(name) or _repeats_another(name, stated, options.by):
            continue
        message = _message(name, counts, has_blocks=bool(samples.blocks))
        if message:
            warn(message)


def _repeats_another(name: str, stated: pd.DataFrame, by: str) -> bool:
    if name == "experiment" and stated.groupby(name)["study"].nunique().max() == 1:
        return stated[name].nunique() == stated["study"].nunique()
    return name not in _ALWAYS_NAMED and bool((stated[name].str.casefold() == stated[by].str.casefold()).all())


def _message(name: str, counts: pd.DataFrame, *, has_blocks: bool) -> str | None:
    """Return the warning for a column, if it needs one. `counts` has the samples by its levels and by B and A."""
    b, a = counts.columns
    table = counts.to_numpy()
    as_block = advice(f" To allow for it, set {option('blocks', name)}.")
    if name not in _ALWAYS_NAMED and len(table) > table.sum() / 2:  # nearly each sample has a value of its own
        return None
    if (table == 0).any(axis=1).all():
        return (
            f"The sides differ in {name}, which can pass for a change: {listing(counts.index[table[:, 1] > 0], 3)} "
            f"for {a}; {listing(counts.index[table[:, 0] > 0], 3)} for {b}."
        )
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    if np.sqrt(((table - expected) ** 2 / expected).sum() / table.sum()) > _LOPSIDED:
        shares = [f"{level} has {n_a} and {n_b}" for level, (n_b, n_a) in zip(counts.index, table, strict=True)]
        return (
            f"The column {name} is unevenly spread over the samples of {a} and {b}, which can pass for a change: "
            f"{listing(shares, 3)}.{as_block}"
        )
    if name in _ALWAYS_NAMED:
        return f"Both sides mix more than one {name} ({listing(counts.index, 3)}).{as_block}"
    if len(table) > 2 and (table == 1).all() and not has_blocks:
        return (
            f"Each {name} has one sample on either side, as pairs have. Unpaired, the test may miss changes.{as_block}"
        )
    return None
