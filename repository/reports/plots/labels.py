"""The texts of figures, and the order of their groups.

A label is shortened, so it is only ever shown. Rows are found and grouped by their full names.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ionrepo.queries.selection.groupings import natural_key
from ionrepo.reports.cells import distinct_labels, named_modifications

_TICK_DECIMALS = 10  # what lies beyond is the noise of floating point


def full_name(*parts: object) -> str:
    """Return those parts that are text as one printable line, with modifications by name. Missing values drop out."""
    words = " ".join(part for part in parts if isinstance(part, str)).split()
    return named_modifications("".join(filter(str.isprintable, " ".join(words))))


def label(*parts: object, most: int = 48) -> str:
    """Return the `full_name`, with its middle cut out if it is too long. For names to be told apart, use `labels`."""
    text = full_name(*parts)
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}…{text[1 - half :]}"


def labels(names: Iterable[str | tuple[object, ...]], most: int = 48) -> list[str]:
    """Return a label for each name, or tuple of a name's parts, shortened so that they stay distinguishable."""
    texts = [full_name(name) if isinstance(name, str) else full_name(*name) for name in names]
    label_of_text = distinct_labels(texts, most)
    return [label_of_text[text] for text in texts]


def known_facts(value_of_format: Mapping[str, Any]) -> str:
    """Return each value in its format, such as "q = {:.2g}", with commas between. Missing values are left out."""
    return ", ".join(form.format(value) for form, value in value_of_format.items() if pd.notna(value))


def number_tick(value: float, _position: object = None) -> str:
    """Return a tick's value with as many digits as it has. A fixed number of them would write 0.25 as 0.2."""
    return f"{round(value, _TICK_DECIMALS):zg}"


def unsigned_tick(value: float, _position: object = None) -> str:
    """Return the `number_tick` of a mirrored axis, whose lower half counts upwards too."""
    return number_tick(abs(value))


def percent_tick(share: float, _position: object = None) -> str:
    """Return a share's `number_tick` in per cent."""
    return f"{number_tick(100 * share)}%"


def levels_in_table_order(table: pd.DataFrame, grouping: str) -> list[str]:
    """Return all levels of a table of amounts, in the order in which it lists them for each protein and organism.

    Organisms may have different levels. Where that leaves the order open, it is the natural one.
    """
    previous_level = table[grouping].groupby([table["protein"], table["organism"]]).shift()
    steps = pd.DataFrame({"previous": previous_level, "level": table[grouping]}).dropna().drop_duplicates()
    # The levels that are still to be placed, each with those that must come before it.
    waiting: dict[str, set[str]] = {level: set() for level in sorted(table[grouping].unique(), key=natural_key)}
    for previous, level in steps.itertuples(index=False):
        if previous != level:
            waiting[level].add(previous)

    ordered = []
    while waiting:
        ready = (level for level, earlier in waiting.items() if not any(other in waiting for other in earlier))
        level = next(ready, next(iter(waiting)))  # none is ready if the table is not sorted by this column
        ordered.append(level)
        del waiting[level]
    return ordered
