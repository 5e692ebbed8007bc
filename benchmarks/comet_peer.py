"""Comet (Debian's `comet-ms`), with its matches in the shape of ionrepo's."""

import re
import subprocess
from pathlib import Path

import pandas as pd
from measure import run_command

from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
from support.spectra import write_mgf

# Where they differ from its defaults. They are those for fragments of high resolution.
_SETTINGS = {
    "decoy_search": 1,
    "peptide_mass_tolerance": 20,
    "peptide_mass_units": 2,  # ppm
    "isotope_error": 1,
    "fragment_bin_tol": 0.02,
    "fragment_bin_offset": 0,
    "theoretical_fragment_ions": 0,
    "output_txtfile": 1,
    "output_pepxmlfile": 0,
    "num_output_lines": 1,
}
_USUAL_CHARGE = 2


def as_mgf(run: Path, work: Path) -> Path:
    """Write a run's MS2 spectra as MGF in the work folder, and return that file."""
    spectra = []
    for scan in read_scans(one_source(run)):
        charge = scan.charges[0] if scan.charges else _USUAL_CHARGE
        spectra.append((scan.precursor_mz, charge, zip(scan.mz, scan.intensity, strict=True)))
    return write_mgf(work / f"{run.stem}.mgf", spectra)


def command(work: Path, fasta: Path, files: list[Path]) -> list[object]:
    """Write Comet's parameters, and return the command that searches these MGF files with them."""
    subprocess.run(["comet-ms", "-p"], cwd=work, capture_output=True, check=False)  # it writes its defaults
    parameters = (work / "comet.params.new").read_text()
    for name, value in (_SETTINGS | {"database_name": fasta}).items():
        parameters = re.sub(rf"(?m)^{name} = \S+", f"{name} = {value}", parameters)
    (work / "comet.params").write_text(parameters)
    return ["comet-ms", f"-P{work / 'comet.params'}", *files]


def matches(work: Path, fasta: Path, files: list[Path]) -> pd.DataFrame:
    """Search MGF files, and return each spectrum's best match. Its score is the negative E-value."""
    run_command(*command(work, fasta, files))
    found = pd.concat(map(_best_matches_of, files), ignore_index=True)
    is_decoy = found["protein"].str.fullmatch(r"(DECOY_[^,]*,?)+")
    accessions = found["protein"].str.replace(r"(DECOY_)?\w+\|(\w+)\|\w+", r"\1\2", regex=True).str.split(",")
    return found.assign(
        sequence=found["plain_peptide"],
        peptide=found["plain_peptide"].str.replace("I", "L"),
        proteins=accessions.map(_protein_list),
        score=-found["e-value"],
        is_decoy=is_decoy,
        is_secondary=False,
    )


def _best_matches_of(file: Path) -> pd.DataFrame:
    table = pd.read_csv(file.with_suffix(".txt"), sep="\t", skiprows=1, index_col=False)
    return table.drop_duplicates("scan").assign(run=file.stem)


def _protein_list(accessions: list[str]) -> str:
    """Join a match's proteins. Decoys are named only if it has no target."""
    targets = {accession for accession in accessions if not accession.startswith("DECOY_")}
    return ";".join(sorted(targets or set(accessions)))
