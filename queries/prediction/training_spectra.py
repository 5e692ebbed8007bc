"""The measured spectra that predictions learn from and are checked on: consensus spectra, and reference libraries'."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ionrepo.queries.exports.entries import EntryRules, entries_of
from ionrepo.queries.ions.observations import open_search_run_ids
from ionrepo.queries.results.records import records
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.arrays.codes import slices
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.prediction.ladders import Example, Precursor, to_ladder
from ionrepo.science.prediction.training_data import Dataset

_MOST_EXAMPLES = 20_000  # those in the most runs; more would slow training for little gain
_FEWEST_IONS = 4
_PRECURSORS_AT_ONCE = 1000
# A check takes a sample.
_MOST_CHECKED_RUNS = 20  # of an experiment
_CHECKED_SPECTRA = 2000  # of all experiments together
_FEWEST_CHECKED_SPECTRA = 100  # of each experiment
_CANDIDATES_PER_SPECTRUM = 15  # as a model may have learned nine in ten


class TrainingSet(NamedTuple):
    """What a model learns from."""

    examples: list[Example]  # sorted by name, so that the order of uploads changes nothing
    sequences_of_runs: set[str]  # the others came from libraries
    datasets: tuple[Dataset, ...]


def measured_examples(db: Connection, run_ids: list[int], library_ids: list[int], progress: Progress) -> TrainingSet:
    """Return a model's training spectra: the runs' consensus spectra, and the libraries' of other precursors."""
    examples: dict[tuple[str, int], Example] = {}

    def try_to_add(example: Example) -> bool:
        name = (example.peptide.proforma, example.charge)
        if name in examples or len(examples) >= _MOST_EXAMPLES or not _has_enough_ions(example):
            return False
        examples[name] = example
        return True

    replicated = records(db, "prediction/most_replicated_precursors", runs=run_ids, most=_MOST_EXAMPLES)
    precursor_ids = [row["precursor_id"] for row in replicated]
    used_ids = []
    for start in range(0, len(precursor_ids), _PRECURSORS_AT_ONCE):
        progress("Reading the repository's spectra", start, len(precursor_ids))
        batch = precursor_ids[start : start + _PRECURSORS_AT_ONCE]
        for precursor_id, example in _consensus_examples(db, batch, run_ids).items():
            if try_to_add(example):
                used_ids.append(precursor_id)
    sequences_of_runs = {example.peptide.sequence for example in examples.values()}

    n_spectra_by_library = Counter[int]()
    for library_id, example in library_examples(db, library_ids, most=_MOST_EXAMPLES):
        if try_to_add(example):
            n_spectra_by_library[library_id] += 1

    experiments = records(db, "prediction/teaching_experiments", runs=run_ids, precursors=used_ids)
    datasets = [Dataset(**row) for row in experiments] + _library_datasets(db, n_spectra_by_library)
    return TrainingSet(
        examples=[examples[name] for name in sorted(examples)],
        sequences_of_runs=sequences_of_runs,
        datasets=tuple(datasets),
    )


def _library_datasets(db: Connection, n_spectra: Mapping[int, int]) -> list[Dataset]:
    libraries = db.execute("SELECT id, name, instrument, format FROM library ORDER BY name")
    return [
        Dataset(name=name, instrument=instrument, software=file_format, n_runs=0, n_spectra=n_spectra[library_id])
        for library_id, name, instrument, file_format in libraries
        if library_id in n_spectra
    ]


def checking_examples(
    db: Connection, run_ids: list[int], are_wanted: Callable[[Sequence[Precursor]], np.ndarray], progress: Progress
) -> dict[Dataset, list[Example]]:
    """Return a sample of the wanted precursors' spectra. Each experiment, instrument and software has its consensus."""
    experiments = records(db, "prediction/sampled_runs", runs=run_ids, most=_MOST_CHECKED_RUNS)
    runs_that_report_any_ion = set(open_search_run_ids(db, run_ids))
    examples_by_dataset = {}
    for n_done, experiment in enumerate(experiments):
        progress("Checking the model", n_done, len(experiments))
        sampled_run_ids = experiment["run_ids"]
        n_wanted = max(_CHECKED_SPECTRA // len(experiments), _FEWEST_CHECKED_SPECTRA)
        precursor_ids = _sample_of_precursors(db, sampled_run_ids, are_wanted, n_wanted)
        examples = _consensus_examples(db, precursor_ids, sampled_run_ids) if precursor_ids else {}
        if sampled_run_ids[0] not in runs_that_report_any_ion:
            examples = _with_reported_ions(db, examples, sampled_run_ids)
        usable = list(filter(_has_enough_ions, examples.values()))
        if usable:
            dataset = Dataset(
                name=experiment["experiment"],
                instrument=experiment["instrument"],
                software=experiment["software"],
                n_runs=len(sampled_run_ids),
                n_spectra=len(usable),
            )
            examples_by_dataset[dataset] = usable
    return examples_by_dataset


def _sample_of_precursors(
    db: Connection, run_ids: list[int], are_wanted: Callable[[Sequence[Precursor]], np.ndarray], most: int
) -> list[int]:
    candidates = records(db, "prediction/sampled_precursors", runs=run_ids, most=_CANDIDATES_PER_SPECTRUM * most)
    is_wanted = are_wanted([(parse_peptide(row["peptidoform"]), row["charge"]) for row in candidates])
    return [candidates[position]["precursor_id"] for position in np.flatnonzero(is_wanted)[:most].tolist()]


def _has_enough_ions(example: Example) -> bool:
    return bool(np.count_nonzero(example.ladder) >= _FEWEST_IONS)


def _consensus_examples(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> dict[int, Example]:
    """Return the runs' consensus spectra, by precursor id."""
    entries, _ = entries_of(db, np.array(precursor_ids), run_ids, EntryRules())
    ions = list(map(parse_ion, entries.peaks["ion"]))
    intensities = entries.peaks["intensity"].tolist()
    peaks_of_each = slices(entries.peaks["entry"].to_numpy(), len(entries.precursors))
    examples = {}
    for precursor, peaks in zip(entries.precursors.itertuples(), peaks_of_each, strict=True):
        peptide = parse_peptide(precursor.peptidoform)
        ladder = to_ladder(len(peptide.sequence), ions[peaks], intensities[peaks])
        examples[precursor.precursor_id] = Example(peptide, precursor.charge, ladder, rt_std=precursor.rt)
    return examples


def _with_reported_ions(db: Connection, examples: dict[int, Example], run_ids: list[int]) -> dict[int, Example]:
    """Mark the ions that DIA runs report: those of the spectrum, and those that were sought and had no signal."""
    rows = records(db, "prediction/silent_ions", runs=run_ids, precursors=list(examples))
    silent_ions = {row["precursor_id"]: row["ions"] for row in rows}
    marked = {}
    for precursor_id, example in examples.items():
        names = silent_ions.get(precursor_id, [])
        silent = to_ladder(len(example.peptide.sequence), map(parse_ion, names), np.ones(len(names)))
        marked[precursor_id] = example._replace(is_reported=example.ladder + silent > 0)
    return marked


def library_examples(
    db: Connection, library_ids: list[int], *, precursor_ids: list[int] | None = None, most: int | None = None
) -> Iterator[tuple[int, Example]]:
    """Yield libraries' spectra, each after its library's id. Those that a library calls predicted are left out."""
    ion_names: dict[int, str] = dict(db.execute("SELECT id, name FROM ion").fetchall())
    rows = db.execute(
        sql_file("ionrepo.queries", "prediction/library_spectra"),
        {"libraries": library_ids, "precursors": precursor_ids, "most": most},
    )
    for library_id, peptidoform, charge, ion_ids, intensities in rows:
        peptide = parse_peptide(peptidoform)
        if peptide.has_known_masses:
            peaks = zip(ion_ids, intensities, strict=True)
            by_ion = {parse_ion(ion_names[ion_id]): intensity for ion_id, intensity in peaks if ion_id and intensity}
            yield library_id, Example(peptide, charge, to_ladder(len(peptide.sequence), by_ion, by_ion.values()))
