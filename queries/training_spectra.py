"""The measured spectra that predictions learn from: consensus spectra, and then those of reference libraries."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ionrepo.queries.exports.entries import Selection, entries_of
from ionrepo.queries.filters import as_list
from ionrepo.queries.lookup import ids_matching
from ionrepo.schema.session import Connection, column
from ionrepo.schema.vocabulary import ORGANISMS
from ionrepo.science.codes import slices
from ionrepo.science.ions import parse_ion
from ionrepo.science.peptidoforms import parse
from ionrepo.science.spectra.ladders import Example, to_ladder

_MOST = 20_000  # those in the most runs; more would slow training for little gain
_FEWEST_IONS = 4
_BATCH = 1000


def select_libraries(db: Connection, filters: Mapping[str, Any]) -> list[int]:
    """The ids of the libraries that the filters select. They have only an organism and an instrument to match."""
    given = {name: list(map(str, as_list(values))) for name, values in filters.items() if values is not None}
    if given.keys() - {"organism", "instrument"}:
        return []
    organisms = [ORGANISMS.find(db, name).id for name in given.get("organism", [])]
    of_instruments = [
        own for name in given.get("instrument", []) for own in ids_matching(db, "library", ["instrument"], name)
    ]
    return column(
        db,
        """SELECT id FROM library WHERE (%s OR organism_id = ANY(%s)) AND (%s OR id = ANY(%s))
           ORDER BY name""",
        [
            *("organism" not in given, ORGANISMS.used_within(db, organisms)),
            *("instrument" not in given, of_instruments),
        ],
    )


def measured_examples(
    db: Connection, run_ids: list[int], library_ids: list[int], progress: Callable[[str, int, int], None]
) -> list[Example]:
    """Collect a model's training spectra, sorted by name so that the order of uploads changes nothing."""
    ids = column(
        db,
        """SELECT precursor_id
           FROM (SELECT precursor_id, count(*) FROM curated_observation
                 WHERE run_id = ANY(%s) AND fragment_sum > 0 GROUP BY 1) o
           JOIN named_precursor USING (precursor_id) ORDER BY count DESC, md5(peptidoform), charge, channel LIMIT %s""",
        [run_ids, _MOST],
    )
    found: dict[tuple[str, int], Example] = {}

    def add(example: Example) -> None:
        if np.count_nonzero(example.ladder) >= _FEWEST_IONS and len(found) < _MOST:
            found.setdefault((example.peptide.proforma, example.charge), example)

    for start in range(0, len(ids), _BATCH):
        progress("Reading the repository's spectra", start, len(ids))
        entries, _ = entries_of(db, np.array(ids[start : start + _BATCH]), run_ids, Selection())
        rows, peaks = entries.precursors, entries.peaks
        ions, intensities = list(map(parse_ion, peaks["ion"])), peaks["intensity"].tolist()
        spans = slices(peaks["entry"].to_numpy(), len(rows))
        for peptide, charge, rt, own in zip(
            map(parse, rows["peptidoform"]), rows["charge"], rows["rt"], spans, strict=True
        ):
            add(Example(peptide, charge, to_ladder(len(peptide.sequence), ions[own], intensities[own]), rt))
    for example in reference_examples(db, library_ids, None, _MOST):
        add(example)
    return [found[key] for key in sorted(found)]


def reference_examples(
    db: Connection, library_ids: list[int], precursor_ids: list[int] | None, most: int | None = None
) -> Iterator[Example]:
    """Read libraries' spectra as ladders, leaving out those that a library itself calls predicted."""
    names: dict[int, str] = dict(db.execute("SELECT id, name FROM ion").fetchall())
    rows = db.execute(
        """SELECT peptidoform, charge, ion_ids, intensities
           FROM reference_spectrum JOIN named_precursor USING (precursor_id)
           WHERE library_id = ANY(%(libraries)s) AND NOT is_predicted
             AND (%(precursors)s::int[] IS NULL OR precursor_id = ANY(%(precursors)s))
           ORDER BY md5(peptidoform), charge, intensities LIMIT %(most)s""",
        {"libraries": library_ids, "precursors": precursor_ids, "most": most},
    )
    for text, charge, ion_ids, intensities in rows:
        peptide = parse(text)
        named = {parse_ion(names[ion]): value for ion, value in zip(ion_ids, intensities, strict=True) if ion and value}
        if peptide.has_known_masses:
            yield Example(peptide, charge, to_ladder(len(peptide.sequence), named, named.values()))
