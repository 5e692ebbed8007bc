"""Warnings that an answer rests on sources that differ: in their spectra, or in their scales of time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations
from math import hypot

from ionrepo.schema.errors import listing, warn
from ionrepo.schema.session import Connection
from ionrepo.science.ion_maps import PooledIon

_LEAST_COSINE = 0.9
_FEWEST_IONS = 3  # that two sources must share to be compared


def warn_of_patterns(db: Connection, ions: list[PooledIon], run_ids: list[int]) -> None:
    """Name the precursors whose spectra differ between instruments, software, or DDA and DIA."""
    names = {ion.precursor_id: f"{ion.peptidoform}/{ion.charge}" for ion in ions}
    rows = db.execute(
        """WITH sources AS (
               SELECT software || coalesce(' on ' || instrument, '')
                   || CASE WHEN acquisition = 'DDA' THEN ' (DDA)' ELSE '' END AS source, array_agg(id) AS run_ids
               FROM run WHERE id = ANY(%s) AND n_fragments > 0 GROUP BY 1)
           SELECT wanted, source, ion_id, f2_mean
           FROM sources, unnest(%s::int[]) AS wanted, pooled_ions(wanted, run_ids, false)
           WHERE (SELECT count(*) FROM sources) > 1 AND f2_mean > 0""",
        [run_ids, list(names)],
    )
    spectra: dict[int, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for precursor_id, source, ion_id, f2 in rows:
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
