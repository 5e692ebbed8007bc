"""The options of an upload that decide its numbers, checked once."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.schema.runtime.errors import ForbiddenError, InputError


def decimal_mark(word: str | None) -> str | None:
    if word not in (None, "point", "comma"):
        raise InputError(f"The decimal mark is 'point' or 'comma', not {word!r}.")
    return word and {"point": ".", "comma": ","}[word]


@dataclass(frozen=True)
class Uploader:
    name: str
    owns_all: bool = True  # may change others' runs

    def require_owner(self, run: str, owner: str | None) -> None:
        if not self.owns_all and owner != self.name:
            raise ForbiddenError(
                f"{run} was uploaded by {owner or 'someone else'}. Only they or an admin can change or remove it."
            )


@dataclass(frozen=True)
class Standard:
    accession: str
    fmol: float

    @classmethod
    def of_run(cls, run: Mapping[str, Any]) -> "Standard | None":
        """From a run's stored columns."""
        return cls(**recorded) if (recorded := run["settings"].get("standard")) else None

    @classmethod
    def of(cls, given: str | tuple[str, float] | Mapping[str, float]) -> "Standard":
        try:
            if isinstance(given, str):
                accession, fmol = given.rsplit("=", 1)
                standard = cls(accession.strip(), float(fmol))
            else:
                ((name, amount),) = given.items() if isinstance(given, Mapping) else [given]
                standard = cls(name.strip(), float(amount))
            if standard.accession and 0 < standard.fmol < math.inf:
                return standard
        except ValueError:
            pass
        raise InputError(f"The standard is one protein and its fmol on column, as in P00924=50, not {given!r}.")


@dataclass(frozen=True)
class Settings:
    max_q: float = 0.01
    max_fpr: float = 4.0
    standard: Standard | None = None
    decimal_mark: str | None = None
    proteome: Proteome | None = None
    stored_standards: Mapping[str, Standard] = field(default_factory=dict)  # by run; they hold unless restated

    def __post_init__(self) -> None:
        if not 0 <= self.max_q <= 1:
            raise InputError(f"The highest q-value is a fraction from 0 to 1 (0.01 for 1%), not {self.max_q}.")
        if not 0 <= self.max_fpr <= 100:
            raise InputError(f"The highest false-positive rate is a percentage, not {self.max_fpr}.")

    def standard_of(self, run: str) -> Standard | None:
        return self.standard or self.stored_standards.get(run)

    def recorded(self, software: str, standard: Standard | None) -> dict[str, Any]:
        """What a run stores: only what bears on it, so that an option without effect makes no difference."""
        record: dict[str, Any] = {"max_fpr": self.max_fpr} if software == "PLGS" else {"max_q": self.max_q}
        if standard:
            record["standard"] = asdict(standard)
        if self.proteome:
            record["fasta_sha256"] = self.proteome.sha256
        return record
