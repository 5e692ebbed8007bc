"""Predicted spectra as library entries and as a table, for typed peptides or a digested FASTA."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.loaders.formats.fasta import Protein, read_fasta
from ionrepo.loaders.sources.files import one_source
from ionrepo.queries.exports.entries import Entries, Entry, Peak, peaks_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.chemistry.digestion import digest, with_fixed
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import ladder_ions
from ionrepo.science.prediction.model import Model
from ionrepo.workflows.arguments import HIGHEST_CHARGE, Cleavage, parse_precursor
from ionrepo.workflows.prediction.model_checks import confidence_scope

_SHORTEST_PEPTIDE = 7
_LONGEST_PEPTIDE = 30
_WEAKEST_SHARE = 0.01  # of the strongest ion
_BASE_PEAK = 10_000  # the intensity of an entry's strongest peak
_ENTRIES_AT_ONCE = 2000


def checked_charges(charges: Iterable[int]) -> list[int]:
    """Return the charges in order, each once. Raise an InputError if there is none, or one is out of range."""
    distinct = sorted(set(charges))
    if not distinct or not set(distinct).issubset(range(1, HIGHEST_CHARGE + 1)):
        raise InputError(f"Name charges from 1 to {HIGHEST_CHARGE}.")
    return distinct


def typed_entries(typed: list[str], charges: list[int]) -> list[Entry]:
    """Return entries without peaks for typed peptides. One that is written without a charge gets each of `charges`."""
    precursors = dict.fromkeys(parse_precursor(text, charge) for text in typed for charge in charges)
    return [Entry(peptide, charge, peaks=[]) for peptide, charge in precursors]


def digested_entries(fasta: Path, cleavage: Cleavage, charges: list[int]) -> Iterator[Entry]:
    """Return entries without peaks for a FASTA's peptides, by sequence.

    The entries are made as they are asked for, but the file is read at once, so that a fault shows early.
    """
    proteins = read_fasta(one_source(fasta))
    protein_sequences = [protein.sequence for protein in proteins]
    peptides = digest(
        protein_sequences, cleavage.enzyme, cleavage.missed_cleavages, _SHORTEST_PEPTIDE, _LONGEST_PEPTIDE
    )
    if not len(peptides.start):
        raise InputError(
            f"{fasta} gives no peptide of {_SHORTEST_PEPTIDE} to {_LONGEST_PEPTIDE} residues with {cleavage.enzyme}."
        )
    sequences = set()
    proteins_by_sequence: dict[str, list[Protein]] = defaultdict(list)  # with I = L
    for sequence, protein_number in zip(peptides.sequences(), peptides.protein.tolist(), strict=True):
        sequences.add(sequence)
        proteins_by_sequence[sequence.replace("I", "L")].append(proteins[protein_number])

    def entries() -> Iterator[Entry]:
        for sequence in sorted(sequences):
            peptide = with_fixed(sequence, cleavage.fixed)
            its_proteins = proteins_by_sequence[sequence.replace("I", "L")]
            accessions = sorted({protein.accession for protein in its_proteins})
            genes = sorted({protein.gene for protein in its_proteins if protein.gene})
            for charge in charges:
                yield Entry(
                    peptide,
                    charge,
                    peaks=[],
                    proteins=";".join(accessions),
                    genes=";".join(genes),
                    is_proteotypic=len(accessions) == 1,
                )

    return entries()


def with_predictions(
    model: Model, entries: Iterable[Entry], progress: Progress, fragments: int | None = None
) -> Iterator[Entry]:
    """Yield the entries with predicted peaks, times and confidence. `fragments` keeps only so many of the strongest."""
    holds_for = confidence_scope(model)
    n_done = 0
    for batch in _in_batches(entries):
        progress(f"Predicting from precursor {n_done + 1:,} on", 0, 1)
        n_done += len(batch)
        predictions = model.predict([(entry.peptide, entry.charge) for entry in batch])
        for entry, prediction in zip(batch, predictions, strict=True):
            yield replace(
                entry,
                peaks=_strongest_peaks(entry.peptide, prediction.ladder, fragments),
                rt=None if math.isnan(prediction.rt_std) else prediction.rt_std,
                confidence=prediction.confidence,
                confidence_holds_for=holds_for,
            )


def _in_batches(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    remaining = iter(entries)
    while batch := list(islice(remaining, _ENTRIES_AT_ONCE)):
        yield batch


def _strongest_peaks(peptide: Peptidoform, ladder: np.ndarray, most: int | None) -> list[Peak]:
    intensities = ladder.ravel()
    n_strong = np.count_nonzero(intensities > _WEAKEST_SHARE * intensities.max())
    strongest = np.argsort(-intensities, kind="stable")[:n_strong][:most]
    if not len(strongest):
        return []
    ions = ladder_ions(len(peptide.sequence))
    return peaks_of(peptide, [ions[position] for position in strongest.tolist()], intensities[strongest].tolist())


def confident_entries(predicted: Iterable[Entry], min_confidence: float) -> list[Entry]:
    """Return the predicted entries that have peaks, and at least this confidence."""
    return [entry for entry in predicted if entry.peaks and (entry.confidence or 0) >= min_confidence]


def filled_with_predictions(
    measured: Iterable[Entries],
    wanted: Iterable[Entry],
    predict: Callable[[Iterable[Entry]], Iterable[Entry]],
    min_confidence: float,
    skipped: Counter[str],
) -> Iterator[Entries]:
    """Yield the measured entries, and then confident predictions for the wanted ones that they lack.

    The other predictions are counted in `skipped`.
    """
    measured_precursors: set[tuple[str, int]] = set()
    for entries in measured:
        peptides = map(parse_peptide, entries.precursors["peptidoform"])
        measured_precursors.update(map(_with_i_as_l, peptides, entries.precursors["charge"]))
        yield entries
    lacking = (entry for entry in wanted if _with_i_as_l(entry.peptide, entry.charge) not in measured_precursors)
    for batch in _in_batches(predict(lacking)):
        confident = confident_entries(batch, min_confidence)
        if len(confident) < len(batch):
            skipped[f"a predicted spectrum of confidence under {min_confidence}"] += len(batch) - len(confident)
        if confident:
            yield Entries.predicted(confident)


def _with_i_as_l(peptide: Peptidoform, charge: int) -> tuple[str, int]:
    return Peptidoform(peptide.sequence.replace("I", "L"), peptide.modifications).proforma, charge


def as_table(entries: Sequence[Entry]) -> pd.DataFrame:
    """Return a row per predicted ion, or raise a NotFoundError if there is none.

    The columns are proteins, sequence, peptidoform, charge, precursor_mz, ion, fragment_mz, intensity (1 for a
    precursor's strongest ion), confidence, rt_std, is_predicted and confidence_holds_for.
    """
    peaks = [peak for entry in entries for peak in entry.peaks]
    if not peaks:
        raise NotFoundError(
            "No prediction is left: none is confident enough, or has neighbours of its length and charge."
        )
    entry_of_peak = np.repeat(np.arange(len(entries)), [len(entry.peaks) for entry in entries])

    def for_each_peak(of_entries: list[object], dtype: str | None = None) -> pd.Series:
        return pd.Series(of_entries, dtype=dtype).take(entry_of_peak).reset_index(drop=True)

    columns = {
        "proteins": for_each_peak([entry.proteins or None for entry in entries], "str"),
        "sequence": for_each_peak([entry.peptide.sequence for entry in entries]),
        "peptidoform": for_each_peak([entry.peptide.proforma for entry in entries]),
        "charge": for_each_peak([entry.charge for entry in entries]),
        "precursor_mz": for_each_peak([entry.mz for entry in entries]),
        "ion": pd.Series([peak.ion.name for peak in peaks]),
        "fragment_mz": pd.Series([peak.mz for peak in peaks]),
        "intensity": pd.Series([peak.intensity / _BASE_PEAK for peak in peaks]),
        "confidence": for_each_peak([entry.confidence for entry in entries]),
        "rt_std": for_each_peak([entry.rt for entry in entries], "float"),
        "is_predicted": True,
        "confidence_holds_for": entries[0].confidence_holds_for,
    }
    return pd.DataFrame(columns, copy=False)
