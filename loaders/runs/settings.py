"""The options of an upload that decide its numbers, each checked once, and who makes the upload."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.schema.runtime.errors import ForbiddenError, InputError

_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


def decimal_mark(word: str | None) -> str | None:
    """Return the character for "point" or "comma", and None for None. Raise an InputError for any other word."""
    if word not in (None, "point", "comma"):
        raise InputError(f"The decimal mark is 'point' or 'comma', not {word!r}.")
    return _DECIMAL_MARKS[word]


@dataclass(frozen=True)
class Uploader:
    """Whoever uploads or changes runs."""

    name: str
    owns_all: bool = True  # may change others' runs

    def require_owner(self, run: str, owner: str | None) -> None:
        """Raise a ForbiddenError unless this uploader may change the run, which `owner` uploaded."""
        if not self.owns_all and owner != self.name:
            raise ForbiddenError(
                f"{run} was uploaded by {owner or 'someone else'}. Only they or an admin can change or remove it."
            )


@dataclass(frozen=True)
class Standard:
    """A protein that was spiked in, with its amount on the column. It turns the other proteins' amounts into fmol."""

    accession: str
    fmol: float

    @classmethod
    def of_run(cls, run: Mapping[str, Any]) -> "Standard | None":
        """Return the standard of a row of the run table, or None if it has none."""
        recorded = run["settings"].get("standard")
        return cls(**recorded) if recorded else None

    @classmethod
    def parse(cls, typed: str | tuple[str, float] | Mapping[str, float]) -> "Standard":
        """Return the standard that "P00924=50", ("P00924", 50) or {"P00924": 50} names, or raise an InputError."""
        with suppress(ValueError):
            accession, fmol = _as_pair(typed)
            standard = cls(accession=accession.strip(), fmol=float(fmol))
            if standard.accession and 0 < standard.fmol < math.inf:
                return standard
        raise InputError(f"The standard is one protein and its fmol on column, as in P00924=50, not {typed!r}.")


def _as_pair(standard: str | tuple[str, float] | Mapping[str, float]) -> tuple[str, str | float]:
    """Return a standard's accession and amount. Raise a ValueError if it does not hold just one of each."""
    if isinstance(standard, str):
        accession, fmol = standard.rsplit("=", 1)
        return accession, fmol
    if isinstance(standard, Mapping):
        (pair,) = standard.items()
        return pair
    return standard


@dataclass(frozen=True)
class Settings:
    """How files are read, filtered and quantified."""

    max_q: float = 0.01  # the highest run-level q-value that is kept
    max_fpr: float = 4.0  # PLGS's highest protein false-positive rate, in percent
    standard: Standard | None = None
    decimal_mark: str | None = None  # None leaves it to each file
    proteome: Proteome | None = None  # a FASTA that assigns the peptides to their proteins
    stored_standards: Mapping[str, Standard] = field(default_factory=dict)  # by run; they hold unless restated

    def __post_init__(self) -> None:
        if not 0 <= self.max_q <= 1:
            raise InputError(f"The highest q-value is a fraction from 0 to 1 (0.01 for 1%), not {self.max_q}.")
        if not 0 <= self.max_fpr <= 100:
            raise InputError(f"The highest false-positive rate is a percentage, not {self.max_fpr}.")

    def standard_of(self, run: str) -> Standard | None:
        """Return the upload's standard, or else the one that a stored run of this name has."""
        return self.standard or self.stored_standards.get(run)

    def recorded(self, software: str, standard: Standard | None) -> dict[str, Any]:
        """Return the column `settings` for a run of this software and standard.

        It holds only what bears on the run, so that an option without effect does not make an upload differ from it.
        """
        record: dict[str, Any] = {"max_fpr": self.max_fpr} if software == "PLGS" else {"max_q": self.max_q}
        if standard:
            record["standard"] = asdict(standard)
        if self.proteome:
            record["fasta_sha256"] = self.proteome.sha256
        return record
