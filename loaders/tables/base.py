"""What every kind of table offers, and how its columns are matched to fields.

A field is a name that a reader uses, such as `charge`. A header is what a file calls that column, such as `FG.Charge`.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
import pyarrow as pa

Fields = Mapping[str, Sequence[str]]  # each field's name, and the headers that it goes by, best first
HeaderScorer = Callable[[list[str]], int]  # rates how much a row looks like the wanted header

TITLE_ROWS = 30  # how far down a header is looked for
SAMPLE_ROWS = 300  # how many rows are looked at to learn how a table was saved
COMPLETE_SCORE = 10_000  # is added to the score of a header that has every column needed


class UnwantedFileError(Exception):
    """A file is not of the kind that was wanted.

    That is a mistake only if the user named the file itself; in a folder or zip, it is passed over. So this is no
    IonrepoError, and its text keeps its placeholders for whoever makes one of it.
    """


@dataclass(frozen=True)
class CellBatch:
    """Some consecutive rows of a table."""

    columns: list[pa.Array]
    rows: np.ndarray  # each row's number, as an editor or a spreadsheet shows it


class MayBeCutShort(str):
    """A table's warning that its file ends without a line break. Its type tells it from the other warnings."""


class Table(Protocol):
    """A file, or a query of one, that has a header and rows."""

    label: str  # how messages name it
    header: list[str]
    decimal_marks: frozenset[str]  # those that its numbers may have, as far as its first rows show
    warnings: list[str]  # grows while the table is read

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows below the header, with the columns at these positions."""


@lru_cache(maxsize=4096)
def fold_header(name: str) -> str:
    """Return a header in lower case, with only its letters and digits.

    So `Fragment Ion`, `FragmentIon`, `fragment_ion` and R's `Fragment.Ion` are one header.
    """
    return re.sub(r"[\W_]+", "", name.casefold())


def known_headers(*all_fields: Fields) -> frozenset[str]:
    """Return every header that one of these fields goes by, folded."""
    return frozenset(fold_header(name) for fields in all_fields for names in fields.values() for name in names)


def header_scorer(known: frozenset[str], is_complete: Callable[[list[str]], bool] = lambda _: False) -> HeaderScorer:
    """Return a function that rates a row as a header, by how many of the `known` folded headers it has.

    A row for which `is_complete` holds beats every row for which it does not.
    """

    def score(cells: list[str]) -> int:
        n_known = len(known.intersection(map(fold_header, cells)))
        if n_known > 1 and is_complete(cells):
            return n_known + COMPLETE_SCORE
        return n_known

    return score


def match_fields(fields: Fields, header: Sequence[str]) -> dict[str, list[int]]:
    """Return, for each field that a table has, the positions of the columns with its best header.

    Among headers that fold alike, the exact spelling wins. So several positions mean that a column occurs twice.
    """
    positions_by_header: dict[str, list[int]] = {}
    for position, name in enumerate(header):
        positions_by_header.setdefault(fold_header(name), []).append(position)
    positions_by_field = {}
    for field, names in fields.items():
        for name in names:
            candidates = positions_by_header.get(fold_header(name))
            if candidates:
                exact = [position for position in candidates if header[position] == name]
                positions_by_field[field] = exact or candidates
                break
    return positions_by_field
