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
from ionrepo.queries.exports.entries import Entries, Entry, peaks_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.chemistry.digestion import digest, with_fixed
from ionrepo.science.chemistry.peptidoforms import Peptidoform, parse
from ionrepo.science.prediction.ladders import ladder_ions
from ionrepo.science.prediction.model import Model
from ionrepo.workflows.arguments import Cleavage, parse_precursor
from ionrepo.workflows.prediction.model_checks import scope

_SHORTEST, _LONGEST = 7, 30
_WEAKEST = 0.01  # of the strongest ion
_BATCH = 2000


def checked_charges(charges: Iterable[int]) -> list[int]:
    if not (own := sorted(set(charges))) or not set(own) <= set(range(1, 13)):
        raise InputError("Name charges from 1 to 12.")
    return own


def typed_entries(typed: list[str], charges: list[int]) -> list[Entry]:
    """Make entries without peaks from typed peptides. One that is written without a charge gets each of `charges`."""
    found = dict.fromkeys(parse_precursor(text, charge) for text in typed for charge in charges)
    return [Entry(peptide, charge, []) for peptide, charge in found]


def digested_entries(fasta: Path, cleavage: Cleavage, charges: list[int]) -> Iterator[Entry]:
    """Digest a FASTA into entries without peaks, by sequence. The file is read at once, so that a fault shows early."""
    proteins = read_fasta(one_source(fasta))
    cut = digest([own.sequence for own in proteins], cleavage.enzyme, cleavage.missed_cleavages, _SHORTEST, _LONGEST)
    if not len(cut.start):
        raise InputError(f"{fasta} gives no peptide of {_SHORTEST} to {_LONGEST} residues with {cleavage.enzyme}.")
    sequences, owners = set(), defaultdict[str, list[Protein]](list)
    for sequence, protein in zip(cut.sequences(), cut.protein.tolist(), strict=True):
        sequences.add(sequence)
        owners[sequence.replace("I", "L")].append(proteins[protein])

    def entries() -> Iterator[Entry]:
        for sequence in sorted(sequences):
            own, peptide = owners[sequence.replace("I", "L")], with_fixed(sequence, cleavage.fixed)
            accessions, genes = {one.accession for one in own}, {one.gene for one in own if one.gene}
            for charge in charges:
                yield Entry(
                    peptide, charge, [], ";".join(sorted(accessions)), ";".join(sorted(genes)), len(accessions) == 1
                )

    return entries()


def with_predictions(
    model: Model, entries: Iterable[Entry], progress: Progress, fragments: int | None = None
) -> Iterator[Entry]:
    """Give entries their predicted peaks, times and confidence. `fragments` keeps only so many of the strongest."""
    remaining, done, holds_for = iter(entries), 0, scope(model)
    while batch := list(islice(remaining, _BATCH)):
        progress(f"Predicting from precursor {done + 1:,} on", 0, 1)
        done += len(batch)
        for entry, own in zip(batch, model.predict([(one.peptide, one.charge) for one in batch]), strict=True):
            flat, ions = own.ladder.ravel(), ladder_ions(len(entry.peptide.sequence))
            kept = np.argsort(-flat, kind="stable")[: np.count_nonzero(flat > _WEAKEST * flat.max())][:fragments]
            peaks = (
                peaks_of(entry.peptide, [ions[at] for at in kept.tolist()], flat[kept].tolist()) if len(kept) else []
            )
            rt = None if math.isnan(own.rt_std) else own.rt_std
            yield replace(entry, peaks=peaks, rt=rt, confidence=own.confidence, confidence_holds_for=holds_for)


def filled(
    measured: Iterable[Entries],
    wanted: Iterable[Entry],
    predict: Callable[[Iterable[Entry]], Iterable[Entry]],
    min_confidence: float,
    skipped: Counter[str],
) -> Iterator[Entries]:
    """The measured entries, and then the confident predictions for what they lack."""

    def key(peptide: Peptidoform, charge: int) -> tuple[str, int]:
        return Peptidoform(peptide.sequence.replace("I", "L"), peptide.modifications).proforma, charge

    known = set[tuple[str, int]]()
    for entries in measured:
        known.update(map(key, map(parse, entries.precursors["peptidoform"]), entries.precursors["charge"]))
        yield entries
    predicted = iter(predict(entry for entry in wanted if key(entry.peptide, entry.charge) not in known))
    while batch := list(islice(predicted, _BATCH)):
        kept = [entry for entry in batch if entry.peaks and (entry.confidence or 0) >= min_confidence]
        skipped += Counter({f"a predicted spectrum of confidence under {min_confidence}": len(batch) - len(kept)})
        if kept:
            yield Entries.predicted(kept)


def as_table(entries: Sequence[Entry]) -> pd.DataFrame:
    """A row per ion. The strongest of a precursor has intensity 1."""
    if not (peaks := [peak for entry in entries for peak in entry.peaks]):
        raise NotFoundError(
            "No prediction is left: none is confident enough, or has neighbours of its length and charge."
        )
    described = pd.DataFrame(
        [
            (
                own.proteins or None,
                own.peptide.sequence,
                own.peptide.proforma,
                own.charge,
                own.mz,
                own.confidence,
                own.rt,
            )
            for own in entries
        ],
        columns=["proteins", "sequence", "peptidoform", "charge", "precursor_mz", "confidence", "rt_std"],
    ).astype({"proteins": "str", "rt_std": float})
    table = described.loc[described.index.repeat([len(own.peaks) for own in entries])].reset_index(drop=True)
    table.insert(5, "ion", [peak.ion.name for peak in peaks])
    table.insert(6, "fragment_mz", [peak.mz for peak in peaks])
    table.insert(7, "intensity", [peak.intensity / 10_000 for peak in peaks])
    return table.assign(is_predicted=True, confidence_holds_for=entries[0].confidence_holds_for)
