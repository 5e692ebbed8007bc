"""Searches of real spectra, beside Comet, with E. coli's proteins as entrapment."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from data import SHARED
from measure import IONREPO, cost, report, running, seconds
from uploads import fresh

from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
from ionrepo.science.search.rescoring import passing_matches, with_q_values
from support.spectra import entrapment_fasta, write_mgf

_RUNS = sorted(SHARED.glob("spectra/velos_hek293/*.mzML"))
_COMET = {"decoy_search": 1, "peptide_mass_tolerance": 20, "peptide_mass_units": 2, "isotope_error": 1}
_COMET |= {"fragment_bin_tol": 0.02, "fragment_bin_offset": 0, "theoretical_fragment_ions": 0}
_COMET |= {"output_txtfile": 1, "output_pepxmlfile": 0, "num_output_lines": 1}


def as_mgf(run: Path, work: Path) -> Path:
    scans = read_scans(one_source(run))
    spectra = [(own.precursor_mz, (*own.charges, 2)[0], zip(own.mz, own.intensity, strict=True)) for own in scans]
    return write_mgf(work / f"{run.stem}.mgf", spectra)


def comet_matches(work: Path, fasta: Path, files: list[Path]) -> tuple[list[object], pd.DataFrame]:
    """Run Comet on MGF files. Returns its command, and each spectrum's best match, ranked by E-value."""
    subprocess.run(["comet-ms", "-p"], cwd=work, capture_output=True, check=False)
    text = (work / "comet.params.new").read_text()
    for name, value in (_COMET | {"database_name": fasta}).items():
        text = re.sub(rf"(?m)^{name} = \S+", f"{name} = {value}", text)
    (work / "comet.params").write_text(text)
    running(*(command := ["comet-ms", f"-P{work / 'comet.params'}", *files]))()
    tables = (pd.read_csv(file.with_suffix(".txt"), sep="\t", skiprows=1, index_col=False) for file in files)
    found = pd.concat(
        [own.drop_duplicates("scan").assign(run=file.stem) for file, own in zip(files, tables, strict=True)],
        ignore_index=True,
    )
    is_decoy = found["protein"].str.fullmatch(r"(DECOY_[^,]*,?)+")
    listed = found["protein"].str.replace(r"(DECOY_)?\w+\|(\w+)\|\w+", r"\1\2", regex=True).str.split(",")
    return command, found.assign(
        sequence=found["plain_peptide"],
        peptide=found["plain_peptide"].str.replace("I", "L"),
        proteins=[
            ";".join(sorted({name for name in names if name.startswith("DECOY_") == own}))
            for names, own in zip(listed, is_decoy, strict=True)
        ],
        score=-found["e-value"],
        is_decoy=is_decoy,
        is_secondary=False,
    )


def velos(work: Path) -> None:
    fasta, bacterial = entrapment_fasta(work / "velos.fasta")

    def counted(found: pd.DataFrame) -> str:
        is_trapped = np.array([set(own.split(";")) <= bacterial for own in found["proteins"]], bool)
        n_peptides = found["sequence"].str.replace("I", "L").nunique()
        return f"{len(found)} PSMs, {n_peptides} peptides, {is_trapped.sum()} E. coli PSMs"

    command, theirs = comet_matches(work, fasta, [as_mgf(run, work) for run in _RUNS])
    theirs = passing_matches(with_q_values(theirs), 0.01).query("not is_decoy")
    report("Comet", counted(theirs))
    with fresh(work / "search.db") as repo:
        for chimeric, score in [
            *(("off", score) for score in ("andromeda", "demix", "combined")),
            ("clone", "andromeda"),
            ("subtract", "combined"),
            ("clone", "combined"),
        ]:
            found = repo.search(_RUNS, fasta=fasta, chimeric=chimeric, score=score)
            shared = (
                theirs["sequence"]
                .drop_duplicates()
                .str.replace("I", "L")
                .isin(found["sequence"].str.replace("I", "L"))
                .mean()
            )
            report(f"--chimeric {chimeric} --score {score}", f"{counted(found)}; has {shared:.0%} of Comet's peptides")
        report("protein groups at 1%", found.query("protein_q_value <= 0.01")["protein_group"].nunique())
        report("secondary matches alone", counted(found[found["is_secondary"]]))
        for shift in ("30ppm", "3m/z"):
            report(f"precursors shifted by {shift}", counted(repo.search(_RUNS, fasta=fasta, shift=shift)))
        shifted = [work / f"shifted_{run.stem}.mgf" for run in _RUNS]
        for run, file in zip(_RUNS, shifted, strict=True):
            text = (work / f"{run.stem}.mgf").read_text()
            file.write_text(re.sub(r"PEPMASS=(\S+)", lambda found: f"PEPMASS={float(found[1]) * 1.00003}", text))
        report("shifted by 30 ppm in MGF files", counted(repo.search(shifted, fasta=fasta)))
        ours = (*IONREPO, "search", *_RUNS, "--fasta", fasta, "--db")
        times = seconds(running(*command), running(*ours, repo.url), repeats=3)
        report("Comet; ionrepo", "{:.1f} s; {:.1f} s".format(*times))
        # Two runs are searched with the other two as the library, and the other way round.
        without, helped = [], []
        for searched, stored in ((_RUNS[:2], _RUNS[2:]), (_RUNS[2:], _RUNS[:2])):
            without.append(repo.search(searched, fasta=fasta))
            repo.search(stored, fasta=fasta, upload=True, organism="human", tissue="unknown")
            helped.append(repo.search(searched, fasta=fasta))
            repo.remove([run.stem for run in stored])
        for what, parts in (("without", without), ("with", helped)):
            report(f"two runs at a time, {what} the other two as library", "; ".join(map(counted, parts)))


def k13(work: Path) -> None:
    theirs = pd.read_csv(SHARED / "dda/metamorpheus_k13/K13_slice_msms.txt", sep="\t")
    with fresh(work / "search.db") as repo:
        ours = repo.search(SHARED / "spectra/k13", fasta=SHARED / "spectra/k13/HumanFastaSlice.fasta", max_q=0.02)
    both = ours[~ours["is_secondary"]].merge(theirs, left_on=["run", "scan"], right_on=["Raw file", "Scan number"])
    n_same = (both["sequence"].str.replace("I", "L") == both["Sequence"].str.replace("I", "L")).sum()
    report("scans with MaxQuant's peptide, of those that both identify", f"{n_same} of {len(both)}")


def memory(work: Path) -> None:
    """20,000 simulated proteins of 560 residues on average, as in a human proteome, beside the runs' own."""
    fasta, random = entrapment_fasta(work / "large.fasta")[0], np.random.default_rng(0)
    residues = np.frombuffer(re.sub(r">.*|\s", "", fasta.read_text()).encode(), np.uint8)
    with fasta.open("a") as file:
        for number, size in enumerate(random.gamma(2, 280, 20_000).astype(int) + 1):
            file.write(f"\n>SIM{number}\n{random.choice(residues, size).tobytes().decode()}")
    with fresh(work / "search.db") as repo:
        variable = ("--variable", "Oxidation@M", "--variable", "Phospho@STY")
        report(
            "with oxidation and phosphorylation",
            cost(*IONREPO, "search", *_RUNS, "--fasta", fasta, *variable, "--db", repo.url),
        )
