"""`match` on raw runs simulated from a left-out run's real ions.

The truth is known, so a false share is counted and not estimated. Absent are yeast's proteins, a withheld fifth of
the human ones, and what the left-out run did not have. A protein is mappable if the file covers a precursor of its
map that the sample holds.
"""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openswath_peer
import pandas as pd
from left_out_run import PRECURSOR, LeftOutRun, SimulatedRun, with_l_for_i
from measure import IONREPO, cost, report, run_command, seconds_in_turns

import ionrepo

# The simulator's options, by the run's name.
_SCHEMES: dict[str, dict[str, Any]] = {
    "fixed": {"scheme": "fixed"},
    "variable": {"scheme": "variable"},
    "overlapping": {"scheme": "overlapping"},
    "staggered": {"scheme": "staggered"},
    "mse": {"scheme": "mse"},
    "mobility_array": {"mobility": "array", "mobility_step": 0.005},
    "mobility_bins": {"mobility": "bins", "mobility_step": 0.05},
}
_DILUTIONS = (1, 4, 16, 64)
_OPENSWATH_DILUTIONS = (1, 16)
_PRM_PROTEINS = 100
_NAMED_PROTEINS = 20  # that are sought in the largest file
_GIGABYTE_MINUTES = 120
# What the repository knows of its ions.
_KNOWLEDGE = {
    "ratios and times": {"with_ratios": True, "with_times": True},
    "times alone": {"with_ratios": False, "with_times": True},
    "ratios alone": {"with_ratios": True, "with_times": False},
    "neither": {"with_ratios": False, "with_times": False},
}

# Programs that only read the mzML file `file`.
_READ_WITH_IONREPO = """
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
for scan in read_scans(one_source(file), with_ms1=True): pass"""
_READ_WITH_PYOPENMS = """
import pyopenms
pyopenms.MzMLFile().load(str(file), pyopenms.MSExperiment())"""
# Unless it is given a vocabulary, pyteomics would fetch one. psims ships a copy.
_READ_WITH_PYTEOMICS = """
from psims.controlled_vocabulary import ControlledVocabulary, vendor
from pyteomics import mzml
terms = ControlledVocabulary.from_obo(vendor._use_vendored_psims_obo())
for scan in mzml.MzML(str(file), use_index=False, cv=terms): pass"""


class _Findings(NamedTuple):
    """The answer of `match`. Both tables also have the truth: `is_mappable` and `is_there`."""

    proteins: pd.DataFrame
    precursors: pd.DataFrame

    def __str__(self) -> str:
        proteins = _counts_text(self.proteins, is_found=self.proteins["protein_status"] == "present")
        precursors = _counts_text(self.precursors, is_found=self.precursors["status"] == "found")
        return f"proteins {proteins}; precursors {precursors}"


def schemes(work: Path) -> None:
    """Report what is found, and how much of it is false, for each way of acquiring."""
    study = _study(work)
    for name, options in _SCHEMES.items():
        findings = _match(study.database(), study.run(name, **options))
        if name == "fixed":
            proteins, precursors = (f"{(~table['is_there']).sum():,} of {len(table):,}" for table in findings)
            report("absent from the sample", f"{proteins} proteins, {precursors} precursors")
        report(name, findings)

    proteins = _some_human_proteins(study, _PRM_PROTEINS)
    of_their_maps = study.maps.loc[study.maps["protein"].isin(proteins), PRECURSOR].drop_duplicates()
    targets = study.stored.merge(of_their_maps).dropna(subset="rt_min")
    run = study.run("prm", scheme="prm", targets=targets)
    report(f"prm of {len(proteins)} proteins", _match(study.database(), run, proteins))


def dilution(work: Path) -> None:
    """Report the same for ever weaker samples, with and without the repository's ratios and times."""
    study = _study(work)
    for factor in _DILUTIONS:
        for known, knowledge in _KNOWLEDGE.items():
            report(f"1/{factor}, with {known}", _match(study.database(**knowledge), _diluted(study, factor)))


def openswath(work: Path) -> None:
    """Report the precursors that OpenSWATH and ionrepo find with the same assays."""
    study = _study(work)
    transitions = _transition_list(study)
    assay_names = pd.read_csv(transitions, sep="\t")["TransitionGroupId"].unique()
    assays = _precursors_by_assay(study).loc[assay_names, PRECURSOR]
    report("assays, of the maps' precursors", f"{len(assays):,} of {len(study.maps.drop_duplicates(PRECURSOR)):,}")
    for factor in _OPENSWATH_DILUTIONS:
        run = _diluted(study, factor)
        run_command(*openswath_peer.extraction_command(run.file, transitions))
        theirs = assays.join(openswath_peer.score(run.file).assays)
        report(f"1/{factor}, OpenSWATH and PyProphet", _ranking_text(_with_truth(theirs, run.truth)))
        with ionrepo.connect(study.database()) as repo:
            ours = repo.match(run.file, per_peptide=True, companions=0).drop_duplicates(PRECURSOR)
        report(f"1/{factor}, ionrepo", _ranking_text(_with_truth(assays.merge(ours, how="left"), run.truth)))


def openswath_time(work: Path) -> None:
    """Time both on the undiluted run."""
    study = _study(work)
    file = _diluted(study, 1).file
    theirs = partial(run_command, *openswath_peer.extraction_command(file, _transition_list(study)))
    with ionrepo.connect(study.database()) as repo:
        ours = partial(run_command, *_match_command(repo, file, "--per-peptide"))
        ours()  # the first call compiles
        ours_s, theirs_s = seconds_in_turns(ours, theirs, repeats=3)
    report(f"ionrepo, all maps in {_megabytes(file):.0f} MB", f"{ours_s:.1f} s")
    report("OpenSwathWorkflow, with its assays and decoys ready", f"{theirs_s:.1f} s")
    report("and then PyProphet's LDA", f"{openswath_peer.score(file).seconds:.1f} s")


def gigabyte(work: Path) -> None:
    """Time the search for a few proteins in a large file, beside merely reading it."""
    study = _study(work)
    large = study.run("gigabyte", minutes=_GIGABYTE_MINUTES).file
    small = _diluted(study, 1).file
    proteins = _some_human_proteins(study, _NAMED_PROTEINS)
    with ionrepo.connect(study.database()) as repo:
        run_command(*_match_command(repo, small, *proteins))  # the first call compiles
        spent = cost(*_match_command(repo, large, *proteins))
    report(f"{len(proteins)} proteins in {_megabytes(large):,.0f} MB", spent)
    report("reading it with ionrepo's `read_scans`", cost(*_reading_command(_READ_WITH_IONREPO, large)))
    report("reading it with pyopenms, into memory", cost(*_reading_command(_READ_WITH_PYOPENMS, large)))
    seconds_per_mb = cost(*_reading_command(_READ_WITH_PYTEOMICS, small)).seconds / _megabytes(small)
    report(f"with pyteomics, scaled from {_megabytes(small):.0f} MB", f"{seconds_per_mb * _megabytes(large):.0f} s")


def _study(work: Path) -> LeftOutRun:
    return LeftOutRun(work / "raw_dia", left_out=0, seed=2012)


def _diluted(study: LeftOutRun, factor: int) -> SimulatedRun:
    return study.run("fixed" if factor == 1 else f"diluted_{factor}", dilution=factor)


def _some_human_proteins(study: LeftOutRun, count: int) -> list[str]:
    """Return proteins with a map, drawn whether the sample has them or not."""
    human_peptides = study.stored.loc[~study.stored["is_yeast"], "peptidoform"]
    proteins = study.maps.loc[study.maps["peptidoform"].isin(human_peptides), "protein"]
    return proteins.drop_duplicates().sample(count, random_state=0).tolist()


def _match(database: Path, run: SimulatedRun, proteins: Sequence[str] = ()) -> _Findings:
    """Seek these proteins in a run, or else all."""
    with ionrepo.connect(database) as repo:
        precursors = _with_truth(repo.match(run.file, *proteins, per_peptide=True, companions=0), run.truth)
    return _Findings(
        proteins=precursors.groupby("protein").agg(
            {"protein_status": "first", "is_mappable": "any", "is_there": "any"}
        ),
        precursors=precursors.drop_duplicates(PRECURSOR),
    )


def _with_truth(precursors: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Add `is_mappable` and `is_there`. Another charge of a peptide that is there is not false."""
    covered = pd.MultiIndex.from_frame(truth.loc[truth["is_in_range"], PRECURSOR])
    return precursors.assign(
        is_mappable=pd.MultiIndex.from_frame(precursors[PRECURSOR]).isin(covered),
        is_there=with_l_for_i(precursors["peptidoform"]).isin(with_l_for_i(truth["peptidoform"])),
    )


def _counts_text(table: pd.DataFrame, is_found: pd.Series) -> str:
    """Return the share of the mappable rows that were found, and how many of the found ones are false."""
    found = table[is_found]
    n_mappable = table["is_mappable"].sum()
    n_true = found["is_mappable"].sum()
    n_false = (~found["is_there"]).sum()
    return f"{n_true / n_mappable:.1%} of {n_mappable:,}, {n_false} false ({n_false / max(len(found), 1):.1%})"


def _ranking_text(precursors: pd.DataFrame) -> str:
    """Return the true finds down to the scores where 0.5% and 1% are false, and the counts at the tool's 1%."""
    ranked = precursors.dropna(subset="q_value").sort_values(["q_value", "score"], ascending=[True, False])
    n_true = ranked["is_mappable"].cumsum().to_numpy()
    false_share = (~ranked["is_there"]).cumsum().to_numpy() / np.arange(1, len(ranked) + 1)
    at_limits = [
        f"{n_true[false_share <= limit].max(initial=0):,} true at {limit:.1%} false" for limit in (0.005, 0.01)
    ]
    return f"{', '.join(at_limits)}; at q <= 0.01, {_counts_text(precursors, is_found=precursors['q_value'] <= 0.01)}"


def _precursors_by_assay(study: LeftOutRun) -> pd.DataFrame:
    """Return the stored precursors with `intensity` and `is_yeast`, indexed by their names in OpenSWATH's list."""
    precursors = study.stored.groupby(PRECURSOR, as_index=False).agg({"intensity": "sum", "is_yeast": "all"})
    spelling = precursors["peptidoform"].str.replace(r"\[UNIMOD:(\d+)\]", r"(UniMod:\1)", regex=True)
    spelling = spelling.str.replace(r"^(\(.*?\))-", r".\1", regex=True)  # a modified N-terminus
    return precursors.set_index(spelling + "_" + precursors["charge"].astype(str))


def _transition_list(study: LeftOutRun) -> Path:
    """Return the file of the maps' ions, prepared for OpenSWATH. Yeast's times are estimated."""
    file = study.folder / "assays.tsv"
    if openswath_peer.is_prepared(file):
        return file
    with ionrepo.connect(study.database()) as repo:
        repo.export_library(file, format="openswath", estimate_rt=True)
    precursors = _precursors_by_assay(study)
    of_maps = precursors.reset_index(names="assay").merge(study.maps)
    library = pd.read_csv(file, sep="\t")
    library[library["TransitionId"].isin(of_maps["assay"] + "_" + of_maps["ion"])].to_csv(file, sep="\t", index=False)
    openswath_peer.prepare(file, strengths=precursors.loc[~precursors["is_yeast"], "intensity"])
    return file


def _match_command(repo: ionrepo.Repository, file: Path, *arguments: str) -> list[object]:
    return [*IONREPO, "match", file, *arguments, "--jobs", openswath_peer.THREADS, "--db", repo.url]


def _reading_command(program: str, file: Path) -> list[object]:
    return [sys.executable, "-c", f"import pathlib, sys\nfile = pathlib.Path(sys.argv[1]){program}", file]


def _megabytes(file: Path) -> float:
    return file.stat().st_size / 1e6
