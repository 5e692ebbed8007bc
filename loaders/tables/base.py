"""What every kind of table offers, and how columns are matched to fields."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import pyarrow as pa

Fields = Mapping[str, Sequence[str]]  # a field's name, and the headers it goes by, best first

TITLE_ROWS = 30  # how far down a header is looked for
COMPLETE = 10_000  # added to the score of a header that has every column needed


class NotResultsError(Exception):
    """A file is not what was wanted. That is an error only if the user named the file itself."""


@dataclass(frozen=True)
class Batch:
    columns: list[pa.Array]
    rows: np.ndarray  # each row's number as an editor or a spreadsheet shows it


class Table(Protocol):
    label: str
    header: list[str]
    decimal_marks: frozenset[str]  # those that the file's first rows prove to be in use
    warnings: list[str]

    def batches(self, positions: list[int]) -> Iterator[Batch]: ...


@lru_cache(maxsize=4096)
def fold_header(name: str) -> str:
    """`Fragment Ion`, `FragmentIon`, `fragment_ion` and R's `Fragment.Ion` are one header."""
    return re.sub(r"[\W_]+", "", name.casefold())


def known_headers(*all_fields: Fields) -> frozenset[str]:
    return frozenset(fold_header(name) for fields in all_fields for names in fields.values() for name in names)


def header_scorer(
    known: frozenset[str], is_complete: Callable[[list[str]], bool] = lambda _: False
) -> Callable[[list[str]], int]:
    """Rates a row as a header: by its known names, and above all by whether they make a usable table."""

    def score(cells: list[str]) -> int:
        n_known = len(known.intersection(map(fold_header, cells)))
        return n_known + COMPLETE * (n_known > 1 and is_complete(cells))

    return score


def match_fields(fields: Fields, header: Sequence[str]) -> dict[str, list[int]]:
    """For each field that is present, the positions of its best header."""
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        positions.setdefault(fold_header(name), []).append(position)
    matched = {}
    for field, names in fields.items():
        for name in names:
            if candidates := positions.get(fold_header(name)):
                exact = [position for position in candidates if header[position] == name]
                matched[field] = exact or candidates
                break
    return matched
