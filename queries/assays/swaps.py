"""A user's changes to the peptides that ion maps propose."""

from collections.abc import Iterable

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.selection.typed_names import read_precursor, without_invisible
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, warn
from ionrepo.science.ions.ion_maps import Candidate, PooledIon, precursor_of, rank_candidates


class Swaps:
    """Peptides to add and to drop. Nothing moves up for a dropped one, and nothing gives way to an added one.

    Each is a sequence or a peptidoform, with a charge if wanted, and after that a channel: PEPTIDEK/2 heavy. A name
    that fits several precursors drops them all, and adds the best of each channel.
    """

    def __init__(self, add: Iterable[str] = (), drop: Iterable[str] = ()) -> None:
        # These two hold what was typed, by its canonical name.
        self._add = {_canonical_name(typed): typed for typed in add}
        self._drop = {_canonical_name(typed): typed for typed in drop}
        self._available: set[str] = set()  # the names of the usable precursors of all proteins so far
        contradictory = self._add.keys() & self._drop.keys()
        if contradictory:
            raise InputError(f"The peptide {min(contradictory)} is both added and dropped.")

    def applied(self, proposed: list[Candidate], ions: list[PooledIon], options: MapOptions) -> list[Candidate]:
        """Return a protein's proposed precursors after the changes. `ions` are all that it has."""
        if not (self._add or self._drop):
            return proposed
        # A modified form can be added, but a bare sequence means one without variable modifications if there is one.
        ranked = rank_candidates(list(filter(options.admits_ion, ions)), options.fragments)
        ranked.sort(key=lambda candidate: candidate.ions[0].has_variable_modification)
        self._available.update(name for candidate in ranked for name in _names_of(candidate))
        chosen = {precursor_of(candidate.ions[0]): candidate for candidate in self._not_dropped(proposed)}
        for name in self._add:
            named = [candidate for candidate in ranked if name in _names_of(candidate)]
            # Dropping a sequence and adding one of its charges changes the charge, and so does the reverse.
            addable = self._not_dropped(named) or named
            best_by_channel = {candidate.channel: candidate for candidate in reversed(addable)}
            for candidate in best_by_channel.values():
                chosen.setdefault(precursor_of(candidate.ions[0]), candidate)
        return list(chosen.values())

    def require_all_applied(self, *, only_warn: bool) -> None:
        """Raise a NotFoundError, or only warn, if none of the proteins so far had a peptide that was named."""
        for name, typed in (self._add | self._drop).items():
            if name in self._available:
                continue
            problem = f"None of these proteins has the peptide {typed} with usable fragments in the selected runs."
            if not only_warn:
                raise NotFoundError(problem + did_you_mean(name, sorted(self._available)))
            warn(problem)

    def _not_dropped(self, candidates: list[Candidate]) -> list[Candidate]:
        return [candidate for candidate in candidates if _names_of(candidate).isdisjoint(self._drop)]


def _canonical_name(typed: str) -> str:
    """Return a typed peptide as `_names_of` would spell it."""
    try:
        peptide, charge, channel = read_precursor(typed)
    except ValueError:
        return without_invisible(typed)  # it is later reported as unknown
    name = peptide.proforma if charge is None else f"{peptide.proforma}/{charge}"
    return f"{name} {channel}" if channel else name


def _names_of(candidate: Candidate) -> set[str]:
    """Return the ways to name a precursor. With a charge, a bare sequence stands for no variably modified form."""
    ion = candidate.ions[0]
    with_charge = {candidate.name}
    if not ion.has_variable_modification:
        with_charge.add(f"{ion.sequence}/{ion.charge}")
    with_channel = {f"{name} {ion.channel}" for name in with_charge if ion.channel}
    return {ion.sequence, ion.peptidoform} | with_charge | with_channel
