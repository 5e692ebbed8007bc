"""Turns the rows of some runs into all that is stored of them, measured and derived."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.derived.amounts import Amounts, amounts_of
from ionrepo.loaders.derived.quality import Quality, quality_of
from ionrepo.loaders.derived.regrouping import regroup_by_fasta
from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.formats.protein_names import Claim
from ionrepo.loaders.metadata.tool_design import ToolDesign
from ionrepo.loaders.runs.assembly import assemble
from ionrepo.loaders.runs.batch import Batch, Precursors, Tallies, Tally
from ionrepo.loaders.runs.settings import Settings, Standard
from ionrepo.loaders.runs.splitting import RunRows
from ionrepo.science.amounts.hi3 import N_TOP_PEPTIDES
from ionrepo.science.arrays.codes import distinct_pairs


@dataclass(frozen=True)
class Content:
    """The bulk of a batch, which is not needed again until it is written."""

    batch: Batch
    amounts: Amounts
    quality: list[Quality]  # per run


@dataclass(frozen=True)
class PreparedRun:
    """What planning needs to know of a run."""

    name: str
    result: ResultFile
    source_sha256: str  # of its file
    content_sha256: str  # of its measurements, however they were saved
    quantity_basis: str
    design: ToolDesign
    channels: list[str]  # the names of its label channels; light is empty
    standard: Standard | None  # under the accession that the run has for it
    tally: Tally
    claims_checksum: int  # of the names that it gives its proteins
    q_source: str  # where its study-wide q-values come from: tool, decoys or none
    has_decoys: bool  # in its file
    has_mobility: bool
    has_tool_quantity: bool  # the tool's own precursor quantities
    has_fmol: bool
    is_in_fasta: bool  # at least one of its peptides
    n_precursors: int  # of intact targets, as are the next two
    n_fragments: int  # with signal
    n_proteins: int  # groups with an amount
    n_decoys: int
    position: int  # in its batch
    batch: int = 0  # that batch's number within the upload


class PreparedBatch(NamedTuple):
    """A batch in three parts, each for a later step: planning, aligning and writing."""

    runs: list[PreparedRun]
    times: PeptideTimes
    content: Content


@dataclass(frozen=True)
class _RunCounts:
    """Each array has a count per run."""

    precursors: np.ndarray
    fragments: np.ndarray
    proteins: np.ndarray
    decoys: np.ndarray
    with_mobility: np.ndarray
    with_tool_quantity: np.ndarray
    with_fmol: np.ndarray
    with_study_q_value: np.ndarray
    with_score: np.ndarray  # a score or a run-level q-value, by which it can be ranked against decoys


def prepare(runs: list[RunRows], settings: Settings) -> PreparedBatch:
    """Return the runs as one batch, with their amounts and QC. They must have one format and one quantity basis."""
    tables = [run.read() for run in runs]
    batch = assemble(tables, runs[0].result.format, runs[0].quantity_basis, settings)
    content_hashes = batch.content_hashes()  # before regrouping, so that they do not depend on the FASTA
    share_in_fasta = np.zeros(len(runs))
    if settings.proteome:
        precursors, share_in_fasta = regroup_by_fasta(batch.precursors, settings.proteome)
        batch = replace(batch, precursors=precursors)

    targets = batch.precursors.take(batch.precursors.is_target)
    standards = _standards(runs, batch, targets, settings)
    amounts = amounts_of(targets, standards)
    quality, times = quality_of(targets, amounts)
    counts = _count_by_run(batch, targets, amounts)

    if settings.proteome:
        message = "Some peptides are not in the FASTA, and keep the proteins that the file lists."
        batch.tallies.warn(message, np.flatnonzero((share_in_fasta < 1) & (counts.precursors > 0)))
    _warn_of_missing_amounts(batch.tallies, targets)
    _warn_of_poor_standards(batch.tallies, amounts, standards)

    run_of_pair, channel_of_pair = distinct_pairs(targets["run"], targets["channel"])
    channel_names = np.array(targets.channels.to_pylist(), object)
    claims_checksums = batch.claims.checksums(len(runs))
    prepared_runs = []
    for position, (run, table, tally) in enumerate(zip(runs, tables, batch.tallies, strict=True)):
        tally.warnings = run.warnings + tally.warnings
        prepared = PreparedRun(
            name=run.name,
            result=run.result,
            source_sha256=run.source_sha256,
            content_sha256=content_hashes[position],
            quantity_basis=run.quantity_basis,
            design=ToolDesign.of_rows(table.rows),
            channels=channel_names[channel_of_pair[run_of_pair == position]].tolist(),
            standard=standards[position],
            tally=tally,
            claims_checksum=claims_checksums[position],
            q_source=_q_source(run, counts, position),
            has_decoys=run.has_decoys,
            has_mobility=bool(counts.with_mobility[position]),
            has_tool_quantity=bool(counts.with_tool_quantity[position]),
            has_fmol=bool(counts.with_fmol[position]),
            is_in_fasta=bool(share_in_fasta[position] > 0),
            n_precursors=int(counts.precursors[position]),
            n_fragments=int(counts.fragments[position]),
            n_proteins=int(counts.proteins[position]),
            n_decoys=int(counts.decoys[position]),
            position=position,
        )
        prepared_runs.append(prepared)
    return PreparedBatch(prepared_runs, times, Content(batch=batch, amounts=amounts, quality=quality))


def _count_by_run(batch: Batch, targets: Precursors, amounts: Amounts) -> _RunCounts:
    precursors = batch.precursors
    proteins = amounts.proteins
    is_target = precursors.is_target

    def sum_by_run(run: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(run, weights, minlength=precursors.n_runs).astype(int)

    def count_targets_with_either(column: str, other_column: str) -> np.ndarray:
        return targets.count(~np.isnan(targets[column]) | ~np.isnan(targets[other_column]))

    has_signal = batch.fragments.intensity > 0
    fragments_per_precursor = np.bincount(batch.fragments.parent[has_signal], minlength=len(precursors))
    run_of_group, _ = distinct_pairs(proteins["run"], proteins["group"])  # a group has a row for each channel
    return _RunCounts(
        precursors=precursors.count(is_target),
        fragments=sum_by_run(targets["run"], fragments_per_precursor[is_target]),
        proteins=sum_by_run(run_of_group),
        decoys=precursors.count(precursors["is_decoy"]),
        with_mobility=precursors.count(~np.isnan(precursors["ion_mobility"])),
        with_tool_quantity=precursors.count(~np.isnan(precursors["precursor_quantity"])),
        with_fmol=sum_by_run(proteins["run"], ~np.isnan(proteins["amount_fmol"])),
        with_study_q_value=count_targets_with_either("global_q_value", "protein_q_value"),
        with_score=count_targets_with_either("score", "q_value"),
    )


def _q_source(run: RunRows, counts: _RunCounts, position: int) -> str:
    if counts.with_study_q_value[position]:
        return "tool"
    if run.has_decoys and counts.with_score[position]:
        return "decoys"
    return "none"


def _warn_of_missing_amounts(tallies: Tallies, targets: Precursors) -> None:
    n_without_protein = targets.count(targets["proteins"] < 0)
    tallies.warn(
        "Some precursors list no protein. They are stored, and take no part in amounts.",
        np.flatnonzero(n_without_protein),
    )
    n_with_quantity = targets.count(~np.isnan(targets["quantity"]))
    tallies.warn(
        "No peptide has an intensity to quantify by, so there are no p1 or amounts.",
        np.flatnonzero(n_with_quantity == 0),
    )


def _warn_of_poor_standards(tallies: Tallies, amounts: Amounts, standards: list[Standard | None]) -> None:
    """Warn each run whose spiked standard has no amount, or one from too few peptides."""
    for standard in filter(None, set(standards)):
        uses_standard = np.array([of_run == standard for of_run in standards])
        is_standard = amounts.holds(standard.accession)
        run_of_amount = amounts.proteins["run"][is_standard]
        is_rough = amounts.proteins["n_peptides"][is_standard] < N_TOP_PEPTIDES
        n_amounts = np.bincount(run_of_amount, minlength=len(standards))
        n_rough_amounts = np.bincount(run_of_amount[is_rough], minlength=len(standards))
        tallies.warn(
            f"The standard {standard.accession} has no amount, so there are no amounts in fmol.",
            np.flatnonzero(uses_standard & (n_amounts == 0)),
        )
        tallies.warn(
            f"The standard {standard.accession} has fewer than {N_TOP_PEPTIDES} peptides, "
            "so amounts in fmol are rough.",
            np.flatnonzero(uses_standard & (n_rough_amounts > 0)),
        )


def _standards(runs: list[RunRows], batch: Batch, targets: Precursors, settings: Settings) -> list[Standard | None]:
    """Return each run's spiked standard, under the accession that the run has for it.

    The user may name it by an accession, an entry name or a gene. A name that fits no protein, or several, stays.
    """
    claims_by_name: dict[str, dict[Claim, set[int]]] = {}
    standards = []
    for position, run in enumerate(runs):
        standard = settings.standard_of(run.name)
        if standard:
            name = standard.accession.casefold()
            if name not in claims_by_name:
                claims_by_name[name] = _claims_of_name(name, batch, targets, settings.proteome)
            claims = [claim for claim, positions in claims_by_name[name].items() if position in positions]
            standard = replace(standard, accession=_best_accession(claims) or standard.accession)
        standards.append(standard)
    return standards


def _claims_of_name(
    folded_name: str, batch: Batch, targets: Precursors, proteome: Proteome | None
) -> dict[Claim, set[int]]:
    """Return the claims that some protein has this name, each with the positions of the runs that it holds for.

    A run's claims hold for that run, and a FASTA's for the runs that list the protein.
    """
    runs_by_claim: dict[Claim, set[int]] = {}
    for number, claim in enumerate(batch.claims.distinct):
        if claim.name.casefold() == folded_name:
            runs_by_claim[claim] = set(batch.claims.run[batch.claims.claim == number].tolist())
    if proteome:
        for claim in proteome.claims_of(folded_name):
            runs_by_claim.setdefault(claim, set()).update(_runs_that_list(claim.accession, targets))
    return runs_by_claim


def _runs_that_list(accession: str, targets: Precursors) -> list[int]:
    enclosed_sets = pc.binary_join_element_wise("", targets.protein_sets, "", ";")  # as in ;P1;P2;
    set_has_it = pc.match_substring(enclosed_sets, f";{accession};").to_numpy(zero_copy_only=False)
    is_listed = np.append(set_has_it, False)[targets["proteins"]]  # the code -1, for no protein, gets the False
    return targets["run"][is_listed].tolist()


def _best_accession(claims: list[Claim]) -> str | None:
    """Return the one protein that the strongest of these claims are about; None if there is none, or several.

    An accession is stronger than an entry name or a gene. After that, a certain claim is stronger than another.
    """
    for kinds in (("accession",), ("entry", "gene")):
        for is_certain in (True, False):
            accessions = {claim.accession for claim in claims if claim.kind in kinds and claim.is_certain == is_certain}
            if accessions:
                return accessions.pop() if len(accessions) == 1 else None
    return None
