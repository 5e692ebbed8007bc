"""What may enter an ion map, and the proteins and ions that it is chosen from."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from ionrepo.queries.results.records import pooled_ions
from ionrepo.queries.selection.lookup import Protein, find_proteins, refusal, require_known
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, warn
from ionrepo.science.ions.ion_maps import Candidate, PooledIon, choose_candidates, rank_candidates

_Row = TypeVar("_Row")


@dataclass(frozen=True)
class MapOptions:
    """The size of an ion map, and which ions it admits."""

    peptides: int = 3  # for each channel
    fragments: int = 3  # for each peptide
    companions: int = 0
    losses: bool = False  # admits fragments with a neutral loss
    unfragmented: bool = False  # admits y-max and b-max, which are the whole peptide
    modified: bool = False  # admits peptides with a variable modification
    exclude_unfragmented: bool = False  # takes y-max and b-max out of the denominators of f1 and f2
    predict: bool = False  # predicted peptides will fill what the measured ones leave open
    # The last two are for raw data.
    enough_fragments: int | None = None  # so many for each peptide make a map full, though it may have more
    windows: tuple[tuple[float, float], ...] = ()  # the stretches of m/z whose precursors are preferred

    def __post_init__(self) -> None:
        if min(self.peptides, self.fragments) < 1 or self.companions < 0:
            raise InputError("A map needs at least one peptide and one fragment, and no negative number of companions.")
        if self.unfragmented and self.exclude_unfragmented:
            raise InputError("Unfragmented precursor cannot be both in the map and out of the ratios.")

    def admits_ion(self, ion: PooledIon) -> bool:
        """Return whether a map may hold this kind of fragment, whatever its peptide's modifications."""
        return (self.losses or not ion.is_loss) and (self.unfragmented or not ion.is_unfragmented)

    def eligible(self, ions: list[PooledIon]) -> list[PooledIon]:
        """Return the ions that a map may hold, by their kind and by their peptides' modifications."""
        return [ion for ion in ions if self.admits_ion(ion) and (self.modified or not ion.has_variable_modification)]

    def choose(self, ions: list[PooledIon]) -> list[Candidate]:
        """Return the precursors of the map that a protein's ions make, best first and each with its best fragments."""
        ranked = rank_candidates(self.eligible(ions), self.fragments)
        return choose_candidates(ranked, self.peptides)

    def is_full(self, chosen: list[Candidate]) -> bool:
        """Return whether these precursors have all the peptides and fragments that were asked for, in each channel."""
        n_channels = max(len({candidate.channel for candidate in chosen}), 1)
        n_ions = sum(len(candidate.ions) for candidate in chosen)
        return n_ions >= self.peptides * self.fragments * n_channels


class SeenProteins(NamedTuple):
    """What some typed names mean in the selected runs."""

    proteins: list[Protein]  # each once
    problems: list[str]  # a message for each name that the runs lack


def protein_ions(db: Connection, protein: Protein, run_ids: list[int], options: MapOptions) -> list[PooledIon]:
    """Return every ion of a protein's peptides, pooled over these runs."""
    return pooled_ions(
        db,
        "ions/protein_ions",
        accessions=protein.name.split(";"),
        groups=protein.group_ids,
        runs=run_ids,
        intact_only=options.exclude_unfragmented,
    )


def seen_proteins(db: Connection, typed: list[str], run_ids: list[int], *, skip_unknown: bool = False) -> SeenProteins:
    """Return the proteins that go by the typed names in these runs, and why some names have none.

    A name that the repository does not know at all is refused, or with `skip_unknown` only warned of.
    """
    names = known_names(db, typed) if skip_unknown else typed
    proteins_by_name: dict[str, Protein] = {}
    problems = []
    for name, meaning in find_proteins(db, names, run_ids).items():
        proteins_by_name |= {protein.name: protein for protein in meaning.proteins}
        if not meaning.proteins:
            problems.append(meaning.why_left_out or f"{name} was not seen in the selected runs.")
    return SeenProteins(proteins=list(proteins_by_name.values()), problems=problems)


def known_names(db: Connection, typed: list[str]) -> list[str]:
    """Return the proteins' names that the repository knows. Warn of the others, and refuse a list of only those."""
    known = []
    problems = []
    for name in typed:
        try:
            require_known(db, name)
        except NotFoundError as error:
            problems.append(error.message)
        else:
            known.append(name)
    return unless_empty(known, problems)


def unless_empty(rows: list[_Row], problems: list[str]) -> list[_Row]:
    """Return the rows and give the problems as warnings, or raise the problems if they left no rows."""
    if not rows:
        raise refusal(problems)
    for problem in problems:
        warn(problem)
    return rows
