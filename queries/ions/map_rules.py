"""What may enter an ion map, and the ions that it is chosen from."""

from dataclasses import dataclass
from typing import TypeVar

from ionrepo.queries.results.records import pooled_ions
from ionrepo.queries.selection.lookup import Protein, find_proteins, refusal, require_known
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, warn
from ionrepo.science.ions.ion_maps import Candidate, PooledIon, choose, rank

_Row = TypeVar("_Row")


@dataclass(frozen=True)
class MapOptions:
    peptides: int = 3
    fragments: int = 3
    companions: int = 0
    losses: bool = False
    unfragmented: bool = False
    modified: bool = False
    exclude_unfragmented: bool = False
    predict: bool = False  # predicted peptides will fill what the measured ones leave open
    # For raw data: the fragments that make a map full, and the stretches of m/z whose precursors are preferred.
    enough_fragments: int | None = None
    windows: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        if min(self.peptides, self.fragments) < 1 or self.companions < 0:
            raise InputError("A map needs at least one peptide and one fragment, and no negative number of companions.")
        if self.unfragmented and self.exclude_unfragmented:
            raise InputError("Unfragmented precursor cannot be both in the map and out of the ratios.")

    def eligible(self, ions: list[PooledIon]) -> list[PooledIon]:
        return [ion for ion in ions if self.admits_ion(ion) and (self.modified or not ion.has_variable_modification)]

    def admits_ion(self, ion: PooledIon) -> bool:
        return (self.losses or not ion.is_loss) and (self.unfragmented or not ion.is_unfragmented)

    def choose(self, ions: list[PooledIon]) -> list[Candidate]:
        return choose(rank(self.eligible(ions), self.fragments), self.peptides)

    def is_full(self, chosen: list[Candidate]) -> bool:
        n_channels = max(len({candidate.channel for candidate in chosen}), 1)
        return sum(len(own.ions) for own in chosen) >= self.peptides * self.fragments * n_channels


def protein_ions(db: Connection, protein: Protein, run_ids: list[int], options: MapOptions) -> list[PooledIon]:
    asked = {"accessions": protein.name.split(";"), "groups": protein.group_ids, "runs": run_ids}
    return pooled_ions(db, "ions/protein_ions", intact_only=options.exclude_unfragmented, **asked)


def seen_proteins(
    db: Connection, typed: list[str], run_ids: list[int], *, skip_unknown: bool = False
) -> tuple[list[Protein], list[str]]:
    """Look up typed names. Returns each protein once, and a message for each name that these runs lack.

    A name that the repository does not know at all is refused, or with `skip_unknown` only warned of.
    """
    found = find_proteins(db, known_names(db, typed) if skip_unknown else typed, run_ids)
    lacking = {text: own.unconfident for text, own in found.items() if not own.proteins}
    problems = [reason or f"{text} was not seen in the selected runs." for text, reason in lacking.items()]
    proteins = {protein.name: protein for own in found.values() for protein in own.proteins}
    return list(proteins.values()), problems


def known_names(db: Connection, typed: list[str]) -> list[str]:
    """The names that the repository knows. It warns of the others, and refuses a list of only those."""
    known, problems = [], []
    for text in typed:
        try:
            require_known(db, text)
            known.append(text)
        except NotFoundError as error:
            problems.append(str(error))
    return unless_empty(known, problems)


def unless_empty(rows: list[_Row], problems: list[str]) -> list[_Row]:
    """Return the rows and give the problems as warnings, or raise them if they left no rows."""
    if not rows:
        raise refusal(problems)
    for problem in problems:
        warn(problem)
    return rows
