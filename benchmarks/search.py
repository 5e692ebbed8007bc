"""Searches of real spectra, beside Comet, with E. coli's proteins as entrapment."""

import re
from functools import partial
from pathlib import Path

import comet_peer
import numpy as np
import pandas as pd
from data import SHARED
from measure import IONREPO, cost, report, run_command, seconds_in_turns
from preparing import empty_repository

import ionrepo
from ionrepo.science.search.rescoring import passing_matches, with_q_values
from support.spectra import entrapment_fasta

_VELOS_RUNS = sorted(SHARED.glob("spectra/velos_hek293/*.mzML"))
# Pairs of --chimeric and --score. The last is the default.
_SETTINGS = [
    ("off", "andromeda"),
    ("off", "demix"),
    ("off", "combined"),
    ("clone", "andromeda"),
    ("subtract", "combined"),
    ("clone", "combined"),
]
_SIMULATED_PROTEINS = 20_000


def velos(work: Path) -> None:
    """Search four human runs with Comet and with each setting, with wrong masses, and with a library's help."""
    fasta, bacterial = entrapment_fasta(work / "velos.fasta")
    mgf_files = [comet_peer.as_mgf(run, work) for run in _VELOS_RUNS]
    theirs = passing_matches(with_q_values(comet_peer.matches(work, fasta, mgf_files)), 0.01).query("not is_decoy")
    report("Comet", _counts_text(theirs, bacterial))
    their_peptides = _with_l_for_i(theirs["sequence"].drop_duplicates())

    with empty_repository(work / "search.db") as repo:
        for chimeric, score in _SETTINGS:
            found = repo.search(_VELOS_RUNS, fasta=fasta, chimeric=chimeric, score=score)
            share = their_peptides.isin(_with_l_for_i(found["sequence"])).mean()
            report(
                f"--chimeric {chimeric} --score {score}",
                f"{_counts_text(found, bacterial)}; has {share:.0%} of Comet's peptides",
            )
        report("protein groups at 1%", found.query("protein_q_value <= 0.01")["protein_group"].nunique())
        report("secondary matches alone", _counts_text(found[found["is_secondary"]], bacterial))

        for shift in ("30ppm", "3m/z"):
            found = repo.search(_VELOS_RUNS, fasta=fasta, shift=shift)
            report(f"precursors shifted by {shift}", _counts_text(found, bacterial))
        found = repo.search([_shifted_by_30_ppm(file) for file in mgf_files], fasta=fasta)
        report("shifted by 30 ppm in MGF files", _counts_text(found, bacterial))

        theirs_s, ours_s = seconds_in_turns(
            partial(run_command, *comet_peer.command(work, fasta, mgf_files)),
            partial(run_command, *IONREPO, "search", *_VELOS_RUNS, "--fasta", fasta, "--db", repo.url),
            repeats=3,
        )
        report("Comet; ionrepo", f"{theirs_s:.1f} s; {ours_s:.1f} s")
        _report_help_of_library(repo, fasta, bacterial)


def _with_l_for_i(sequences: pd.Series) -> pd.Series:
    return sequences.str.replace("I", "L")


def _counts_text(matches: pd.DataFrame, bacterial: set[str]) -> str:
    n_trapped = sum(set(proteins.split(";")) <= bacterial for proteins in matches["proteins"])
    return f"{len(matches)} PSMs, {_with_l_for_i(matches['sequence']).nunique()} peptides, {n_trapped} E. coli PSMs"


def _shifted_by_30_ppm(mgf_file: Path) -> Path:
    """Write a copy with wrong precursor masses, and return it."""
    copy = mgf_file.with_stem(f"shifted_{mgf_file.stem}")
    copy.write_text(re.sub(r"(?<=PEPMASS=)\S+", lambda mz: str(float(mz[0]) * 1.00003), mgf_file.read_text()))
    return copy


def _report_help_of_library(repo: ionrepo.Repository, fasta: Path, bacterial: set[str]) -> None:
    """Search two runs without and with the other two as the library, and then the other way round."""
    first_half = _VELOS_RUNS[:2]
    second_half = _VELOS_RUNS[2:]
    unhelped = []
    helped = []
    for searched, stored in ((first_half, second_half), (second_half, first_half)):
        unhelped.append(_counts_text(repo.search(searched, fasta=fasta), bacterial))
        repo.search(stored, fasta=fasta, upload=True, organism="human", tissue="unknown")
        helped.append(_counts_text(repo.search(searched, fasta=fasta), bacterial))
        repo.remove([run.stem for run in stored])
    report("two runs at a time, without the other two as library", "; ".join(unhelped))
    report("two runs at a time, with the other two as library", "; ".join(helped))


def k13(work: Path) -> None:
    """Report how often ionrepo and MaxQuant give a scan the same peptide."""
    theirs = pd.read_csv(SHARED / "dda/metamorpheus_k13/K13_slice_msms.txt", sep="\t")
    with empty_repository(work / "search.db") as repo:
        ours = repo.search(SHARED / "spectra/k13", fasta=SHARED / "spectra/k13/HumanFastaSlice.fasta", max_q=0.02)
    both = ours[~ours["is_secondary"]].merge(theirs, left_on=["run", "scan"], right_on=["Raw file", "Scan number"])
    n_same = (_with_l_for_i(both["sequence"]) == _with_l_for_i(both["Sequence"])).sum()
    report("scans with MaxQuant's peptide, of those that both identify", f"{n_same} of {len(both)}")


def memory(work: Path) -> None:
    """Search with simulated proteins added to the FASTA: as many as a human has, of 560 residues on average."""
    fasta, _ = entrapment_fasta(work / "large.fasta")
    residues = np.frombuffer(re.sub(r">.*|\s", "", fasta.read_text()).encode(), np.uint8)
    random = np.random.default_rng(0)
    lengths = random.gamma(2, 280, _SIMULATED_PROTEINS).astype(int) + 1
    with fasta.open("a") as file:
        for number, length in enumerate(lengths):
            file.write(f"\n>SIM{number}\n{random.choice(residues, length).tobytes().decode()}")
    with empty_repository(work / "search.db") as repo:
        variable = ("--variable", "Oxidation@M", "--variable", "Phospho@STY")
        spent = cost(*IONREPO, "search", *_VELOS_RUNS, "--fasta", fasta, *variable, "--db", repo.url)
    report("with oxidation and phosphorylation", spent)
