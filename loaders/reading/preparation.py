"""From runs' rows to all that is stored of them, measured and derived."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.derived.amounts import Amounts, amounts_of
from ionrepo.loaders.derived.quality import Quality, quality_of
from ionrepo.loaders.derived.regrouping import regrouped
from ionrepo.loaders.derived.times import PeptideTimes
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.formats.protein_names import Claim
from ionrepo.loaders.runs.assembly import assemble
from ionrepo.loaders.runs.batch import Batch, Precursors, Tally
from ionrepo.loaders.runs.settings import Settings, Standard
from ionrepo.loaders.runs.splitting import RunRows
from ionrepo.science.amounts.hi3 import TOP
from ionrepo.science.arrays.codes import distinct_pairs


@dataclass(frozen=True)
class Content:
    batch: Batch
    amounts: Amounts
    quality: list[Quality]


@dataclass(frozen=True)
class PreparedRun:
    """What planning needs to know of a run."""

    name: str
    result: ResultFile
    source_sha256: str
    content_sha256: str
    quantity_basis: str
    condition: str | None
    standard: Standard | None  # under the accession that the run has for it
    tally: Tally
    claims_checksum: int
    q_source: str
    has_decoys: bool
    has_mobility: bool
    has_own_quantity: bool
    has_fmol: bool
    is_in_fasta: bool
    n_precursors: int
    n_fragments: int
    n_proteins: int
    n_decoys: int
    position: int  # in its batch
    batch: int = 0  # among the upload's


def prepare(runs: list[RunRows], settings: Settings) -> tuple[list[PreparedRun], PeptideTimes, Content]:
    """The runs must have one format and one basis."""
    tables = [run.read() for run in runs]
    batch = assemble(tables, runs[0].result.format, runs[0].basis, settings)
    hashes, share_in_fasta = batch.content_hashes(), np.zeros(len(runs))  # the file's content, whichever the FASTA
    if settings.proteome:
        rows, share_in_fasta = regrouped(batch.precursors, settings.proteome)
        batch = replace(batch, precursors=rows)
    rows, fragments, is_target = batch.precursors, batch.fragments, batch.precursors.is_target
    targets, asked = rows.take(is_target), [settings.standard_of(run.name) for run in runs]
    found = {own: _standard_in_each(own, batch, targets, settings) for own in filter(None, set(asked))}
    standards = [own and (found[own][number] or own) for number, own in enumerate(asked)]
    amounts = amounts_of(targets, standards)
    quality, times = quality_of(targets, amounts)

    def per_run(run: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(run, weights, len(runs)).astype(int)

    n_seen = np.bincount(fragments.parent[fragments.intensity > 0], minlength=len(rows))
    has_decoys = np.array([run.has_decoys for run in runs])
    has_own_q, is_ranked = (
        targets.count(~np.isnan(np.fmin(targets[one], targets[other]))) > 0
        for one, other in (("global_q_value", "protein_q_value"), ("score", "q_value"))
    )
    counts = {
        "q_source": np.where(has_own_q, "tool", np.where(has_decoys & is_ranked, "decoys", "none")),
        "has_decoys": has_decoys,
        "claims_checksum": np.array(batch.claims.checksums(len(runs))),
        "has_mobility": rows.count(~np.isnan(rows["ion_mobility"])) > 0,
        "has_own_quantity": rows.count(~np.isnan(rows["precursor_quantity"])) > 0,
        "has_fmol": per_run(amounts.proteins["run"], ~np.isnan(amounts.proteins["amount_fmol"])) > 0,
        "is_in_fasta": share_in_fasta > 0,
        "n_precursors": rows.count(is_target),
        "n_fragments": per_run(targets["run"], n_seen[is_target]),
        "n_proteins": per_run(distinct_pairs(amounts.proteins["run"], amounts.proteins["group"])[0]),
        "n_decoys": rows.count(rows["is_decoy"]),
    }
    if settings.proteome:
        message = "Some peptides are not in the FASTA, and keep the proteins that the file lists."
        batch.tallies.warn(message, np.flatnonzero((share_in_fasta < 1) & (counts["n_precursors"] > 0)))
    for message, holds in _amount_warnings(targets, amounts, standards):
        batch.tallies.warn(message, np.flatnonzero(holds))
    prepared = []
    for number, (run, table, tally) in enumerate(zip(runs, tables, batch.tallies, strict=True)):
        tally.warnings[:0] = run.warnings
        conditions = table.rows["condition"].drop_null().unique().to_pylist()
        described = (
            hashes[number],
            run.basis,
            conditions[0] if len(conditions) == 1 else None,
            standards[number],
            tally,
        )
        own = {name: values[number].item() for name, values in counts.items()}
        prepared.append(PreparedRun(run.name, run.result, run.source_sha256, *described, **own, position=number))
    return prepared, times, Content(batch, amounts, quality)


def _amount_warnings(
    targets: Precursors, amounts: Amounts, standards: list[Standard | None]
) -> Iterator[tuple[str, np.ndarray]]:
    """Each with the runs that it holds for."""
    yield (
        "Some precursors list no protein. They are stored, and take no part in amounts.",
        targets.count(targets["proteins"] < 0),
    )
    yield (
        "No peptide has an intensity to quantify by, so there are no p1 or amounts.",
        targets.count(~np.isnan(targets["quantity"])) == 0,
    )
    for standard in filter(None, set(standards)):
        has_it, is_it = np.array([own == standard for own in standards]), amounts.holds(standard.accession)
        run, n_peptides = amounts.proteins["run"][is_it], amounts.proteins["n_peptides"][is_it]
        n_amounts, n_rough = (np.bincount(own, minlength=len(standards)) for own in (run, run[n_peptides < TOP]))
        named = f"The standard {standard.accession}"
        yield f"{named} has no amount, so there are no amounts in fmol.", has_it & (n_amounts == 0)
        yield f"{named} has fewer than {TOP} peptides, so amounts in fmol are rough.", has_it & (n_rough > 0)


def _standard_in_each(
    standard: Standard, batch: Batch, targets: Precursors, settings: Settings
) -> list[Standard | None]:
    """Under its accession as each run spells it. An entry name or a gene will do, if it names one protein."""
    wanted, said = standard.accession.casefold(), batch.claims
    fitting: dict[Claim, set[int]] = {}  # with the runs that it holds for
    for number, claim in enumerate(said.distinct):
        if claim.name.casefold() == wanted:
            fitting[claim] = set(said.run[said.claim == number].tolist())
    for claim in settings.proteome.claims_of(wanted) if settings.proteome else ():
        has_it = pc.match_substring(
            pc.binary_join_element_wise("", targets.protein_sets, "", ";"), f";{claim.accession};"
        )
        is_listed = np.append(has_it.to_numpy(zero_copy_only=False), False)[targets["proteins"]]
        fitting.setdefault(claim, set()).update(targets["run"][is_listed].tolist())

    def in_run(run: int) -> Standard | None:
        for kinds in (("accession",), ("entry", "gene")):
            for certainty in (True, False):
                own = (claim for claim, runs in fitting.items() if run in runs and claim.is_certain == certainty)
                if matches := {claim.accession for claim in own if claim.kind in kinds}:
                    return Standard(matches.pop(), standard.fmol) if len(matches) == 1 else None
        return None

    return list(map(in_run, range(targets.n_runs)))
