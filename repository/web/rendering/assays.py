"""An assay's precursors as the Assay page shows them: by protein, each with the button that swaps it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pandas import DataFrame

from ionrepo.web.rendering.tables import as_records

_Precursor = dict[str, Any]  # a row of `Repository.assay`, with its `name` and its `swap`
_LISTED_FIRST = ("proposed", "added", "dropped")  # the values of `choice` that are not folded away


class Swap(NamedTuple):
    """A button that takes a precursor into the assay or out of it, and the parameter that it sends."""

    verb: str
    parameter: str
    value: str


@dataclass(frozen=True)
class AssayedProtein:
    """One protein's precursors."""

    name: str
    genes: str
    n_peptides: int  # that are chosen
    listed: list[_Precursor]
    others: list[_Precursor]


@dataclass(frozen=True)
class AssayOverview:
    """The proteins of an assay, and the counts of what it measures."""

    proteins: list[AssayedProtein]
    n_proteins: int  # with a chosen precursor
    n_precursors: int
    n_transitions: int
    most_at_once: int


def precursor_name(row: Mapping[str, Any]) -> str:
    """Return the name by which a row's precursor is added or dropped, such as AAM[UNIMOD:35]K/2."""
    return f"{row['peptidoform']}/{row['charge']}"


def assay_overview(table: DataFrame, *, added: Collection[str], dropped: Collection[str]) -> AssayOverview:
    """Return the overview of what `Repository.assay` answered, given the peptides that the user added and dropped."""
    precursors_by_protein: dict[str, list[_Precursor]] = {}
    for row in as_records(table):
        precursor = row | {"name": precursor_name(row), "swap": _swap(row, added, dropped)}
        precursors_by_protein.setdefault(row["protein"], []).append(precursor)
    proteins = [_assayed_protein(name, precursors) for name, precursors in precursors_by_protein.items()]
    targets = table[table["is_chosen"]].drop_duplicates(["peptidoform", "charge", "channel"])
    return AssayOverview(
        proteins=proteins,
        n_proteins=sum(protein.n_peptides > 0 for protein in proteins),
        n_precursors=len(targets),
        n_transitions=sum(len(ions.split()) for ions in targets["ions"]),
        most_at_once=max(targets["n_concurrent"], default=0),
    )


def _assayed_protein(name: str, precursors: list[_Precursor]) -> AssayedProtein:
    return AssayedProtein(
        name=name,
        genes=precursors[0]["genes"] or "",
        n_peptides=len({precursor["sequence"] for precursor in precursors if precursor["is_chosen"]}),
        listed=[precursor for precursor in precursors if precursor["choice"] in _LISTED_FIRST],
        others=[precursor for precursor in precursors if precursor["choice"] not in _LISTED_FIRST],
    )


def _swap(row: Mapping[str, Any], added: Collection[str], dropped: Collection[str]) -> Swap | None:
    """Return a precursor's button. One that cannot be exported has none."""
    match row["choice"]:
        case "proposed":
            return Swap(verb="Drop", parameter="drop", value=precursor_name(row))
        case "" | None:
            return Swap(verb="Add", parameter="add", value=precursor_name(row))
        case "added":
            return _undoing("Drop", row, added)
        case "dropped":
            return _undoing("Add", row, dropped)
    return None


def _undoing(verb: str, row: Mapping[str, Any], swapped: Collection[str]) -> Swap | None:
    """Return the button that undoes a swap, which it must name as the address does."""
    spellings = (precursor_name(row), row["peptidoform"], row["sequence"], f"{row['sequence']}/{row['charge']}")
    typed = next((name for name in swapped if name in spellings), None)
    return Swap(verb=verb, parameter="undo", value=typed) if typed else None
