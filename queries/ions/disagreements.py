"""Warnings that an answer rests on sources that differ: in their spectra, or in their scales of time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations
from math import hypot

from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.science.ions.ion_maps import PooledIon

_LEAST_COSINE = 0.9
_FEWEST_IONS = 3  # that two sources must share to be compared


def warn_of_patterns(db: Connection, ions: list[PooledIon], run_ids: list[int]) -> None:
    """Name the precursors whose spectra differ between instruments, software, or DDA and DIA."""
    names = {ion.precursor_id: f"{ion.peptidoform}/{ion.charge}" for ion in ions}
    sources = db.execute(
        """SELECT software || coalesce(' on ' || instrument, '')
               || CASE WHEN acquisition = 'DDA' THEN ' (DDA)' ELSE '' END, array_agg(id)
           FROM run WHERE id = ANY(%s) AND n_fragments > 0 GROUP BY 1""",
        [run_ids],
    ).fetchall()
    if len(sources) < 2:
        return
    pooled = """SELECT wanted, ion_id, f2_mean
                FROM unnest(%s::int[]) AS wanted, pooled_as_owner(wanted, %s::int[], false) WHERE f2_mean > 0"""
    spectra: dict[int, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for source, own_runs in sources:
        for precursor_id, ion_id, f2 in db.execute(pooled, [list(names), own_runs]):
            spectra[precursor_id][source][ion_id] = f2
    differing = defaultdict(list)
    for precursor_id, name in names.items():
        own = spectra[precursor_id]
        for one, other in combinations(sorted(own), 2):
            if (cosine := _cosine(own[one], own[other])) < _LEAST_COSINE:
                differing[one, other].append(f"{name} (cosine {cosine:.2f})")
    for (one, other), listed in differing.items():
        is_mixed = one.endswith("(DDA)") != other.endswith("(DDA)")
        advice = "The DDA spectra are not used." if is_mixed else "Choose with --instrument or --software."
        warn(f"{one} and {other} disagree on the spectrum of {listing(listed)}. {advice}")


def _cosine(one: dict[int, float], other: dict[int, float]) -> float:
    if len(shared := one.keys() & other.keys()) < _FEWEST_IONS:
        return 1
    lengths = [hypot(*(own[ion] for ion in shared)) for own in (one, other)]
    return sum(one[ion] * other[ion] for ion in shared) / lengths[0] / lengths[1]


def warn_of_scales(scales: Iterable[tuple[str, str | None]]) -> None:
    """Name the peptides whose time is on another scale than most of an answer's."""
    timed = [(peptide, scale) for peptide, scale in dict.fromkeys(scales) if scale]
    if len(counts := Counter(scale for _, scale in timed)) > 1:
        ((usual, _),) = counts.most_common(1)
        others = listing(f"{peptide} ({scale})" for peptide, scale in timed if scale != usual)
        warn(f"rt_std is on the scale of {usual}, but not for {others}. Times of different scales are not comparable.")
