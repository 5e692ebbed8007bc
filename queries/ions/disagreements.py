"""Warnings that an answer rests on sources that differ: in their spectra, their f1, or their scales of time.

A source is the runs of one software on one instrument.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import combinations
from math import hypot
from typing import NamedTuple

from ionrepo.queries.selection.lookup import Protein
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.ions.ion_maps import PooledIon

_LEAST_COSINE = 0.9
_FEWEST_SHARED_IONS = 3  # for two spectra to be compared
_CHOOSE_A_SOURCE = advice(f" Choose with {option('instrument')} or {option('software')}.")

_Spectrum = dict[int, float]  # f2 by ion id


class _Source(NamedTuple):
    name: str
    is_dda: bool


def warn_of_patterns(db: Connection, ions: list[PooledIon], run_ids: list[int]) -> None:
    """Warn of the ions' precursors whose spectra differ between instruments, software, or DDA and DIA."""
    runs_by_source = _runs_by_source(db, run_ids)
    if len(runs_by_source) < 2:
        return
    precursor_names = {ion.precursor_id: f"{ion.peptidoform}/{ion.charge}" for ion in ions}
    spectra = {
        source: _pooled_spectra(db, list(precursor_names), source_run_ids)
        for source, source_run_ids in runs_by_source.items()
    }
    differing = defaultdict(list)
    for precursor_id, name in precursor_names.items():
        sources = sorted(source for source in spectra if precursor_id in spectra[source])
        for one, other in combinations(sources, 2):
            cosine = _cosine(spectra[one][precursor_id], spectra[other][precursor_id])
            if cosine < _LEAST_COSINE:
                differing[one, other].append(f"{name} (cosine {cosine:.2f})")
    for (one, other), precursors in differing.items():
        consequence = _CHOOSE_A_SOURCE if one.is_dda == other.is_dda else " The DDA spectra are not used."
        warn(f"{one.name} and {other.name} disagree on the spectrum of {listing(precursors)}.{consequence}")


def _runs_by_source(db: Connection, run_ids: list[int]) -> dict[_Source, list[int]]:
    """Return the ids of the runs that have fragments, by source. DDA runs are a source of their own."""
    rows = db.execute(
        """SELECT software || coalesce(' on ' || instrument, ''), (acquisition = 'DDA') IS TRUE, array_agg(id)
           FROM run WHERE id = ANY(%s) AND n_fragments > 0 GROUP BY 1, 2""",
        [run_ids],
    )
    return {_Source(f"{name} (DDA)" if is_dda else name, is_dda): ids for name, is_dda, ids in rows}


def _pooled_spectra(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> dict[int, _Spectrum]:
    """Return the mean spectrum of each of the precursors that has one in these runs."""
    rows = db.execute(
        """SELECT precursor_id, ion_id, f2_mean
           FROM unnest(%s::int[]) AS precursor_id, pooled_as_owner(precursor_id, %s::int[], false)
           WHERE f2_mean > 0""",
        [precursor_ids, run_ids],
    )
    spectra: dict[int, _Spectrum] = {}
    for precursor_id, ion_id, f2 in rows:
        spectra.setdefault(precursor_id, {})[ion_id] = f2
    return spectra


def _cosine(one: _Spectrum, other: _Spectrum) -> float:
    """Return the cosine of two spectra on the ions that they share, or 1 if those are too few to tell."""
    shared = one.keys() & other.keys()
    if len(shared) < _FEWEST_SHARED_IONS:
        return 1
    one_length = hypot(*(one[ion] for ion in shared))
    other_length = hypot(*(other[ion] for ion in shared))
    return sum(one[ion] * other[ion] for ion in shared) / one_length / other_length


def warn_of_f1_sources(db: Connection, protein: Protein, ions: list[PooledIon], run_ids: list[int]) -> None:
    """Warn if the f1 of a protein's ions leaves out some of its sources, or may mix instruments."""
    used_sources = sorted({ion.f1_source for ion in ions if ion.f1_source})
    if not used_sources:
        return
    sources = db.execute(
        """SELECT instrument, count(DISTINCT study_id) FROM run
           WHERE id = ANY(ARRAY(SELECT DISTINCT run_id FROM peptide_amount WHERE group_id = ANY(%s)))
             AND id + 0 = ANY(%s::int[]) AND n_fragments > 0
           GROUP BY software, instrument""",
        [protein.group_ids, run_ids],
    ).fetchall()
    if len(sources) > 1:
        warn(
            f"{protein.name}: f1 cannot be pooled across instruments or software, so it is from "
            f"{listing(used_sources)} alone.{_CHOOSE_A_SOURCE}"
        )
    if any(instrument is None and n_studies > 1 for instrument, n_studies in sources):
        warn(f"{protein.name}: f1 may pool studies with no recorded instrument; it is valid only if they share one.")


def warn_of_scales(scales: Iterable[tuple[str, str | None]]) -> None:
    """Warn of the peptides whose time is on another scale than most. `scales` has pairs of peptide and scale."""
    timed = [(peptide, scale) for peptide, scale in dict.fromkeys(scales) if scale]
    n_peptides_by_scale = Counter(scale for _, scale in timed)
    if len(n_peptides_by_scale) > 1:
        usual, _ = n_peptides_by_scale.most_common(1)[0]
        others = listing(f"{peptide} ({scale})" for peptide, scale in timed if scale != usual)
        warn(f"rt_std is on the scale of {usual}, but not for {others}. Times of different scales are not comparable.")
