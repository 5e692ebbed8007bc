"""A user's changes to the peptides that ion maps propose."""

from collections.abc import Iterable
from contextlib import suppress

from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, warn
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.ions.ion_maps import Candidate, PooledIon, precursor_of, rank


class Swaps:
    """Peptides to add and to drop. Nothing moves up for a dropped one, and nothing gives way to an added one.

    Each is a sequence or a peptidoform, with a charge if wanted: PEPTIDEK/2. What fits several precursors drops them
    all, and adds the best of each channel.
    """

    def __init__(self, add: Iterable[str] = (), drop: Iterable[str] = ()) -> None:
        self._add, self._drop = ({_normalized(text): text for text in own} for own in (add, drop))
        self._offered: set[str] = set()
        for name in sorted(self._add.keys() & self._drop.keys()):
            raise InputError(f"The peptide {name} is both added and dropped.")

    def applied(self, proposed: list[Candidate], ions: list[PooledIon], options: MapOptions) -> list[Candidate]:
        """A protein's proposed precursors after the changes. `ions` are all that it has."""
        if not (self._add or self._drop):
            return proposed
        # A modified form can be added, but a bare sequence means one without variable modifications if there is one.
        ranked = rank(list(filter(options.admits_ion, ions)), options.fragments)
        ranked.sort(key=lambda own: own.ions[0].has_variable_modification)
        self._offered.update(name for own in ranked for name in _names(own))
        chosen = {precursor_of(own.ions[0]): own for own in proposed if _names(own).isdisjoint(self._drop)}
        for name in self._add:
            fitting = [own for own in ranked if name in _names(own)]
            # Dropping a sequence and adding one of its charges changes the charge, and so does the reverse.
            kept = [own for own in fitting if _names(own).isdisjoint(self._drop)] or fitting
            for own in {own.channel: own for own in reversed(kept)}.values():
                chosen.setdefault(precursor_of(own.ions[0]), own)
        return list(chosen.values())

    def require_all_applied(self, *, only_warn: bool) -> None:
        for name, typed in (self._add | self._drop).items():
            if name not in self._offered:
                problem = f"None of these proteins has the peptide {typed} with usable fragments in the selected runs."
                if not only_warn:
                    raise NotFoundError(problem + did_you_mean(name, sorted(self._offered)))
                warn(problem)


def _normalized(typed: str) -> str:
    text, slash, charge = typed.strip().partition("/")
    with suppress(ValueError):  # it is then reported as unknown
        text = parse(text.upper() if text.isalpha() else text).proforma
    return text + slash + charge


def _names(candidate: Candidate) -> set[str]:
    """The ways to name a precursor. With a charge, a bare sequence does not stand for its variable modifications."""
    ion = candidate.ions[0]
    names = {ion.sequence, ion.peptidoform, candidate.name}
    return names if ion.has_variable_modification else {*names, f"{ion.sequence}/{ion.charge}"}
