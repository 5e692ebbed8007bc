"""From a run's rows to what is stored of it. Needs no database."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ionrepo.loaders import proteins
from ionrepo.loaders.assembly import Measurements, assemble
from ionrepo.loaders.fasta import Proteome
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.profile import Profile, chromatography_of, profile_of
from ionrepo.loaders.quantities import Quantities, quantify_sample
from ionrepo.loaders.settings import Settings, Standard
from ionrepo.loaders.splitting import RunRows
from ionrepo.science.amounts import TOP


@dataclass(frozen=True)
class RunContent:
    measurements: Measurements
    quantities: Quantities
    peptide_times: pd.DataFrame  # by peptidoform: sequence, rt_min, is_plain
    chromatography: dict[str, float | None]
    profile: Profile


@dataclass(frozen=True)
class PreparedRun:
    """What planning needs to know of a run. Its content waits on disk."""

    name: str
    result: ResultFile
    source_sha256: str
    content_sha256: str
    quantity_basis: str
    has_mobility: bool
    condition: str | None
    standard: tuple[str, float] | None  # under the accession that the run has for it
    is_in_fasta: bool
    n_precursors: int
    n_fragments: int
    n_proteins: int
    n_decoys: int
    dropped: dict[str, int]
    mass_check: dict[str, int]
    warnings: list[str]
    content_file: Path

    def content(self) -> RunContent:
        return pickle.loads(self.content_file.read_bytes())  # written by this upload, in its private folder


def prepare(rows: RunRows, settings: Settings, scratch: Path) -> PreparedRun:
    table, result = rows.read(), rows.result
    measured = assemble(table, result.source.label, result.format, rows.basis, settings, is_scored=rows.is_scored)
    measured.warnings[:0] = rows.warnings
    conditions = table["condition"].drop_null().unique().to_pylist()
    described = {"condition": conditions[0] if len(conditions) == 1 else None, "quantity_basis": rows.basis}
    return _prepared(
        measured, settings, scratch, name=rows.name, result=result, source_sha256=rows.source_sha256, **described
    )


def _prepared(measured: Measurements, settings: Settings, scratch: Path, **known: Any) -> PreparedRun:
    content_sha256 = measured.sha256()  # of the file's content, whichever FASTA comes with it
    is_in_fasta = settings.proteome is not None and _assign_by_fasta(measured, settings.proteome)
    fragments, is_target = measured.fragments, measured.is_target
    targets = measured.precursors[is_target]
    standard = find_standard(settings.standard, measured.annotations)
    quantities = quantify_sample(targets, standard)
    content = RunContent(measured, quantities, *chromatography_of(targets), profile_of(targets, quantities.proteins))
    amounts = content.quantities.proteins
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        pickle.dump(content, file, pickle.HIGHEST_PROTOCOL)
    return PreparedRun(
        **known,
        content_sha256=content_sha256,
        has_mobility=bool(measured.precursors["ion_mobility"].notna().any()),
        standard=standard if amounts["amount_fmol"].notna().any() else None,
        is_in_fasta=is_in_fasta,
        n_precursors=len(targets),
        n_fragments=int((is_target[fragments.parent] & (fragments.intensity > 0)).sum()),
        n_proteins=amounts["group"].nunique(),
        n_decoys=int(measured.precursors["is_decoy"].sum()),
        dropped=dict(measured.dropped),
        mass_check=measured.mass_check,
        warnings=[*measured.warnings, *_amount_warnings(targets, amounts, settings.standard, standard)],
        content_file=Path(file.name),
    )


def _assign_by_fasta(measured: Measurements, proteome: Proteome) -> bool:
    """Returns whether the FASTA has any of the run's peptides."""
    table, is_target = measured.precursors, measured.is_target
    assigned, n_absent = proteome.assign(table.loc[is_target, "sequence"], table.loc[is_target, "proteins"])
    table.loc[is_target, "proteins"] = assigned
    proteome.annotate(measured.annotations, set(";".join(assigned.dropna().unique()).split(";")))
    if n_absent:
        measured.warnings.append("Some peptides are not in the FASTA, and keep the proteins that the file lists.")
    return n_absent < table.loc[is_target, "sequence"].nunique()


def _amount_warnings(
    targets: pd.DataFrame, amounts: pd.DataFrame, asked: Standard | None, found: tuple[str, float] | None
) -> Iterator[str]:
    if targets["proteins"].isna().any():
        yield "Some precursors list no protein. They are stored, and take no part in amounts."
    if targets["quantity"].isna().all():
        yield "No peptide has an intensity to quantify by, so there are no p1 or amounts."
    if asked:
        sizes = zip(amounts["group"].tolist(), amounts["n_peptides"].tolist(), strict=True)
        own = [size for group, size in sizes if found and found[0] in group.split(";")]
        if not own:
            yield f"The standard {asked.accession} has no amount, so there are no amounts in fmol."
        elif min(own) < TOP:
            yield f"The standard {asked.accession} has fewer than {TOP} peptides, so amounts in fmol are rough."


def find_standard(standard: Standard | None, known: proteins.Annotations) -> tuple[str, float] | None:
    """Its accession as the run spells it. An entry name or a gene will do, if it names one protein."""
    if standard is None:
        return None
    wanted = standard.accession.casefold()
    for kinds in (("accession",), ("entry", "gene")):
        for certainty in (True, False):
            matches = {
                accession
                for accession, kind, name, is_certain in known.names
                if kind in kinds and is_certain == certainty and name.casefold() == wanted
            }
            if matches:
                return (matches.pop(), standard.fmol) if len(matches) == 1 else None
    return None
