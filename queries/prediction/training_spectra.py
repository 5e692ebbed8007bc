"""The measured spectra that predictions learn from and are checked on: consensus spectra, and reference libraries'."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ionrepo.queries.exports.entries import Selection, entries_of
from ionrepo.queries.ions.observations import open_runs
from ionrepo.queries.selection.filters import as_list
from ionrepo.queries.selection.lookup import ids_matching
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.terms.vocabulary import ORGANISMS
from ionrepo.science.arrays.codes import slices
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.prediction.ladders import Example, Precursor, to_ladder
from ionrepo.science.prediction.training_data import Dataset

_MOST = 20_000  # those in the most runs; more would slow training for little gain
_FEWEST_IONS = 4
_BATCH = 1000
# A check takes a sample: of each experiment's runs, and of spectra in all, with a floor for each experiment.
_CHECKED_RUNS, _CHECKED, _CHECKED_EACH = 20, 2000, 100
_CANDIDATES = 15  # for each spectrum that is wanted, as a model may have learned nine in ten


class TrainingSet(NamedTuple):
    examples: list[Example]  # sorted by name, so that the order of uploads changes nothing
    of_runs: set[str]  # the sequences that came from runs
    datasets: tuple[Dataset, ...]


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
) -> TrainingSet:
    """Collect a model's training spectra: the runs', and then the libraries' of other precursors."""
    ids = column(
        db,
        """SELECT precursor_id
           FROM (SELECT precursor_id, count(*) FROM curated_observation
                 WHERE run_id = ANY(%s) AND fragment_sum > 0 GROUP BY 1) o
           JOIN named_precursor USING (precursor_id) ORDER BY count DESC, md5(peptidoform), charge, channel LIMIT %s""",
        [run_ids, _MOST],
    )
    found: dict[tuple[str, int], Example] = {}

    def is_added(example: Example) -> bool:
        key = example.peptide.proforma, example.charge
        return _is_usable(example) and len(found) < _MOST and found.setdefault(key, example) is example

    used = []
    for start in range(0, len(ids), _BATCH):
        progress("Reading the repository's spectra", start, len(ids))
        used += [key for key, own in _consensus(db, ids[start : start + _BATCH], run_ids).items() if is_added(own)]
    of_runs = {own.peptide.sequence for own in found.values()}
    counts = Counter(library for library, own in _library_examples(db, library_ids, None, _MOST) if is_added(own))
    experiments = db.execute(
        """SELECT experiment, instrument, software, count(DISTINCT run_id), count(DISTINCT precursor_id)
           FROM curated_observation o JOIN run ON run.id = run_id
           WHERE run_id = ANY(%s) AND precursor_id IN (SELECT unnest(%s::int[])) AND fragment_sum > 0
             AND 0 < ANY(ion_ids)
           GROUP BY 1, 2, 3 ORDER BY 1, 2, 3""",
        [run_ids, used],
    ).fetchall()
    libraries = db.execute("SELECT id, name, instrument, format FROM library ORDER BY name").fetchall()
    datasets = [*experiments, *((*facts, 0, counts[library]) for library, *facts in libraries if counts[library])]
    return TrainingSet([found[key] for key in sorted(found)], of_runs, tuple(map(Dataset._make, datasets)))


def checking_examples(
    db: Connection,
    run_ids: list[int],
    are_wanted: Callable[[Sequence[Precursor]], np.ndarray],
    progress: Callable[[str, int, int], None],
) -> dict[Dataset, list[Example]]:
    """Sample the spectra of wanted precursors. Each experiment, instrument and software has its own consensus."""
    experiments = db.execute(
        """SELECT experiment, instrument, software, (array_agg(id ORDER BY md5(name)))[:%s] FROM run
           WHERE id = ANY(%s) AND n_fragments > 0 GROUP BY 1, 2, 3 ORDER BY 1, 2, 3""",
        [_CHECKED_RUNS, run_ids],
    ).fetchall()
    found, reporting_all = {}, set(open_runs(db))
    for done, (name, instrument, software, runs) in enumerate(experiments):
        progress("Checking the model", done, len(experiments))
        most = max(_CHECKED // len(experiments), _CHECKED_EACH)
        candidates = db.execute(
            """SELECT precursor_id, peptidoform, charge FROM named_precursor
               WHERE precursor_id IN (SELECT precursor_id FROM curated_observation
                                      WHERE run_id = ANY(%s) AND fragment_sum > 0 AND 0 < ANY(ion_ids))
               ORDER BY md5(peptidoform), charge, channel LIMIT %s""",
            [runs, _CANDIDATES * most],
        ).fetchall()
        is_wanted = are_wanted([(parse(text), charge) for _, text, charge in candidates])
        ids = [candidates[at][0] for at in np.flatnonzero(is_wanted)[:most].tolist()]
        examples = _consensus(db, ids, runs) if ids else {}
        if runs[0] not in reporting_all:
            examples = _with_reported(db, examples, runs)
        if usable := list(filter(_is_usable, examples.values())):
            found[Dataset(name, instrument, software, len(runs), len(usable))] = usable
    return found


def _is_usable(example: Example) -> bool:
    return bool(np.count_nonzero(example.ladder) >= _FEWEST_IONS)


def _consensus(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> dict[int, Example]:
    """The runs' consensus spectra, by precursor."""
    entries, _ = entries_of(db, np.array(precursor_ids), run_ids, Selection())
    rows, peaks = entries.precursors, entries.peaks
    ions, intensities = list(map(parse_ion, peaks["ion"])), peaks["intensity"].tolist()
    spans = slices(peaks["entry"].to_numpy(), len(rows))
    return {
        key: Example(peptide, charge, to_ladder(len(peptide.sequence), ions[own], intensities[own]), rt)
        for key, peptide, charge, rt, own in zip(
            rows["precursor_id"], map(parse, rows["peptidoform"]), rows["charge"], rows["rt"], spans, strict=True
        )
    }


def _with_reported(db: Connection, examples: dict[int, Example], run_ids: list[int]) -> dict[int, Example]:
    """Mark the ions that DIA runs report: those of the spectrum, and those that were sought and had no signal."""
    silent: dict[int, list[str]] = dict(
        db.execute(
            """SELECT precursor_id, array_agg(name)
               FROM (SELECT precursor_id, ion_id
                     FROM curated_observation, unnest(ion_ids, intensities) peak (ion_id, height)
                     WHERE run_id = ANY(%s) AND precursor_id = ANY(%s::int[]) GROUP BY 1, 2 HAVING max(height) = 0) o
               JOIN ion ON ion.id = ion_id GROUP BY 1""",
            [run_ids, list(examples)],
        ).fetchall()
    )

    def marked(example: Example, names: list[str]) -> Example:
        sought = to_ladder(len(example.peptide.sequence), map(parse_ion, names), [1] * len(names))
        return example._replace(is_reported=example.ladder + sought > 0)

    return {key: marked(own, silent.get(key, [])) for key, own in examples.items()}


def reference_examples(
    db: Connection, library_ids: list[int], precursor_ids: list[int] | None, most: int | None = None
) -> Iterator[Example]:
    """Read libraries' spectra as ladders, leaving out those that a library itself calls predicted."""
    return (example for _, example in _library_examples(db, library_ids, precursor_ids, most))


def _library_examples(
    db: Connection, library_ids: list[int], precursor_ids: list[int] | None, most: int | None
) -> Iterator[tuple[int, Example]]:
    names: dict[int, str] = dict(db.execute("SELECT id, name FROM ion").fetchall())
    rows = db.execute(
        """SELECT library_id, peptidoform, charge, ion_ids, intensities
           FROM reference_spectrum JOIN named_precursor USING (precursor_id)
           WHERE library_id = ANY(%(libraries)s) AND NOT is_predicted
             AND (%(precursors)s::int[] IS NULL OR precursor_id = ANY(%(precursors)s))
           ORDER BY md5(peptidoform), charge, intensities LIMIT %(most)s""",
        {"libraries": library_ids, "precursors": precursor_ids, "most": most},
    )
    for library_id, text, charge, ion_ids, intensities in rows:
        peptide = parse(text)
        named = {parse_ion(names[ion]): value for ion, value in zip(ion_ids, intensities, strict=True) if ion and value}
        if peptide.has_known_masses:
            yield library_id, Example(peptide, charge, to_ladder(len(peptide.sequence), named, named.values()))
