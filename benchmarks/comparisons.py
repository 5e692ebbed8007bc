"""`compare` beside limma, on splits without a true change, on known changes, and at a large size."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from data import ModernStudy
from measure import IONREPO, cost, report, run_command
from preparing import HUMAN, empty_repository

import ionrepo
from ionrepo.science.comparisons.linear_models import Design
from ionrepo.science.comparisons.moderation import moderated_tests, q_values
from support.shared import real

_SYNAPTER = "plgs/peptide/synapterdata"
_THREE_SPECIES = "dia/diann/proteobench_hye"
_SPIKE_INS = "dia/spectronaut/bruderer2015_spikeins"
# Each study, with a pattern for the part of its runs' names that replicates share.
_REPLICATES = {
    _SYNAPTER: r"(\d+fmol)",
    _THREE_SPECIES: r"Condition_(.)",
    "dia/spectronaut/yeast_lip": r"(IP17)(?:39|40|41)",
    "dia/diann/thp1_15runs": r"Plate1_([^_]+)",
    "dia/diann/parquet": r"()",  # its design is not known, so all its runs are split at random
}
_SPLITS = 18
_FALLING_SPIKE_INS = ("P61823", "P02789", "P12799", "P02676", "P02672")  # the others rise from level to level
_SIGNIFICANT = 0.05
_LARGE_RUNS = 100


def limma(work: Path) -> None:
    """Report how far the tests are from limma's, on real amounts with their gaps, for several designs."""
    with _study(work, _SYNAPTER) as repo:
        repo.export_comparison(work / "tested.parquet", "50fmol", "25fmol")
    logs = pd.read_parquet(work / "tested.parquet").filter(like="HDMSe")
    designs = {
        "two groups": {"group": [0, 0, 0, 1, 1, 1]},
        "paired": {"group": [0, 0, 0, 1, 1, 1], "donor": [0, 1, 2, 0, 1, 2]},
        "two blocks": {"group": [0, 0, 0, 1, 1, 1], "batch": [0, 0, 1, 0, 1, 1], "sex": [0, 1, 0, 0, 0, 1]},
        "three groups": {"group": [0, 0, 2, 1, 1, 2]},
    }
    for name, columns in designs.items():
        samples = pd.DataFrame(columns)
        blocks = tuple(pd.get_dummies(samples[block]).to_numpy(float) for block in samples.columns[1:])
        design = Design(group=samples["group"].to_numpy(), blocks=blocks)
        table = logs.assign(evidence=logs.mean(axis=1))
        of_all = moderated_tests(logs.to_numpy(), design, table["evidence"].to_numpy())
        table = table[~np.isnan(of_all.estimates.p_value)]
        tests = moderated_tests(table[logs.columns].to_numpy(), design, table["evidence"].to_numpy())
        theirs = _limma(work, table, samples)
        estimates = tests.estimates
        ours = {"logFC": estimates.difference, "P.Value": estimates.p_value, "adj.P.Val": q_values(estimates.p_value)}
        largest = max(np.abs(values / theirs[column] - 1).max() for column, values in ours.items())
        if tests.f_p_value is not None:  # limma's F is an approximation where there are gaps
            is_complete = table.notna().all(axis=1).to_numpy()
            largest = max(largest, np.abs(tests.f_p_value / theirs["F.P.Value"] - 1)[is_complete].max())
        report(f"{name}, {len(table)} proteins: largest relative difference", f"{largest:.1e}")


def null_splits(work: Path) -> None:
    """Split each condition's replicates at random into two sides, and count the p-values under 0.05."""
    random = np.random.default_rng(0)
    all_tables = []
    for study in _REPLICATES:
        with _study(work, study) as repo:
            runs = repo.runs()[["run", "condition"]]
            splits = {tuple(_random_split(runs["condition"], random)) for _ in range(50 * _SPLITS)}
            chosen = random.permutation(sorted(splits))[:_SPLITS]
            runs.assign(**{f"split {number}": sides for number, sides in enumerate(chosen)}).to_csv(work / "sheet.csv")
            repo.edit(samples=work / "sheet.csv")
            tables = [repo.compare("x", "y", by=f"split {number}", blocks="condition") for number in range(len(chosen))]
        all_tables += [table.dropna(subset="p_value") for table in tables]
        _report_null(f"{study}, {len(chosen)} splits", all_tables[-len(tables) :])
    _report_null("all", all_tables)


def known_changes(work: Path) -> None:
    """Count true and false changes at q <= 0.05, beside limma with a trend on MaxLFQ amounts of the same precursors."""
    with _study(work, _SYNAPTER) as repo:
        names = repo.proteins()["protein_group"]
        truth = pd.Series(names.str.contains("ups").astype(float).to_numpy(), index=names)
        _report_counts(_SYNAPTER, [_found(work, repo, "50fmol", "25fmol", truth)])
    with _study(work, _THREE_SPECIES) as repo:
        entries = repo.sql("SELECT accession, entry_name FROM protein_entries").set_index("accession")["entry_name"]
        truth = entries.str[-5:].map({"HUMAN": 0, "YEAST": 1, "ECOLI": -1}).dropna()
        _report_counts(_THREE_SPECIES, [_found(work, repo, "A", "B", truth)])
    with _study(work, _SPIKE_INS) as repo:
        names = repo.proteins()["protein_group"]
        truth = pd.Series(np.where(names.isin(_FALLING_SPIKE_INS), -1, 1), index=names)
        levels = sorted(set(repo.runs()["condition"]))
        found = [_found(work, repo, later, earlier, truth, normalize=False) for earlier, later in pairwise(levels)]
        _report_counts(f"{_SPIKE_INS}, each level against the one before", found)


def large(work: Path) -> None:
    """Time the command for 100 simulated runs of 100,000 precursors."""
    files = ModernStudy().write_runs(_LARGE_RUNS, work)
    with empty_repository(work / "large.db") as repo:
        run_command(*IONREPO, "upload", *files, *HUMAN, "--db", repo.url)
        runs = repo.runs()[["run"]].assign(
            condition=["a", "b"] * (_LARGE_RUNS // 2), batch=np.arange(_LARGE_RUNS) // 10
        )
        runs.to_csv(work / "sheet.csv")
        repo.edit(samples=work / "sheet.csv")
        compared = cost(*IONREPO, "compare", "a", "b", "--block", "batch", "-o", work / "large.csv", "--db", repo.url)
    report(f"{len(pd.read_csv(work / 'large.csv')):,} proteins in {_LARGE_RUNS} samples", compared)


@contextmanager
def _study(work: Path, study: str) -> Iterator[ionrepo.Repository]:
    """Yield a repository of a real study, whose runs have their conditions."""
    with empty_repository(work / "comparisons.db") as repo:
        runs = repo.upload(real(study), organism="mixed sample", tissue="unknown")["run"]
        if study == _SPIKE_INS:
            conditions = [f"level {(int(re.findall(r'C(..)', run)[-1]) + 2) // 3}" for run in runs]
        else:
            conditions = runs.str.extract(_REPLICATES[study])[0].replace("", None).fillna("other")
        pd.DataFrame({"run": runs, "condition": conditions}).to_csv(work / "sheet.csv")
        repo.edit(samples=work / "sheet.csv")
        yield repo


def _limma(work: Path, table: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    files = [work / f"limma_{name}.tsv" for name in ("amounts", "samples", "results")]
    table.to_csv(files[0], sep="\t", index=False)
    samples.to_csv(files[1], sep="\t", index=False)
    run_command("Rscript", Path(__file__).with_name("limma.R"), *files)
    return pd.read_csv(files[2], sep="\t")


def _random_split(conditions: pd.Series, random: np.random.Generator) -> np.ndarray:
    """Return "x" or "y" for each run, as evenly as can be within each condition and over all. The first is "x"."""
    shuffled = np.lexsort((random.random(len(conditions)), pd.factorize(conditions)[0]))
    is_second = np.argsort(shuffled) % 2
    return np.where(is_second == is_second[0], "x", "y")


def _report_null(what: str, tables: list[pd.DataFrame]) -> None:
    tested = pd.concat(tables)
    has_few = tested["n_precursors"] <= 2
    is_small = tested["p_value"] < _SIGNIFICANT
    worst_tenth = np.quantile([(table["p_value"] < _SIGNIFICANT).mean() for table in tables], 0.9)
    report(
        f"{what}: all; with one or two precursors; worst tenth of the splits",
        f"{is_small.mean():.1%} of {len(tested):,}; {is_small[has_few].mean():.1%} of {has_few.sum():,}; "
        f"{worst_tenth:.1%}",
    )


def _found(
    work: Path, repo: ionrepo.Repository, a: str, b: str, true_sign: pd.Series, *, normalize: bool = True
) -> pd.DataFrame:
    """Return the numbers of true and false changes that each method finds. One in the wrong direction is false."""
    ours = repo.compare(a, b, normalize=normalize).set_index("protein_group")
    repo.export_matrix(work / "precursors.parquet", level="precursors", condition=[a, b])
    samples = pd.read_parquet(work / "precursors.samples.parquet")
    precursors = pd.read_parquet(work / "precursors.parquet").query("n_groups == 1")
    logs = np.log2(precursors[samples["column"]])
    if normalize:
        logs -= logs.sub(logs.mean(axis=1, skipna=False), axis=0).median()
    amounts = logs.groupby(precursors["protein_group"]).apply(_max_lfq)
    is_a = (samples["condition"] == a).to_numpy()
    amounts = amounts[(amounts.loc[:, is_a].count(axis=1) > 1) & (amounts.loc[:, ~is_a].count(axis=1) > 1)]
    theirs = _limma(work, amounts.assign(evidence=amounts.mean(axis=1)), pd.DataFrame({"group": (~is_a).astype(int)}))
    theirs = theirs.set_axis(amounts.index).rename(columns={"logFC": "log2_ratio", "adj.P.Val": "q_value"})

    counts = {}
    for method, table in {"ionrepo": ours, "limma": theirs}.items():
        signs = np.sign(table["log2_ratio"][(table["q_value"] <= _SIGNIFICANT) & table.index.isin(true_sign.index)])
        is_true = signs == true_sign[signs.index]
        counts[method] = {"true": is_true.sum(), "false": (~is_true).sum()}
    return pd.DataFrame(counts)


def _report_counts(what: str, found: list[pd.DataFrame]) -> None:
    for method, counts in sum(found[1:], found[0]).items():
        report(f"{what}, by {method}: true; false", f"{counts['true']}; {counts['false']}")


def _max_lfq(logs: pd.DataFrame) -> pd.Series:
    """Return one protein's MaxLFQ amounts: the levels that best fit the median log ratio of each pair of runs.

    Source: Cox et al., Mol. Cell. Proteomics 2014, with one common precursor being enough, as in the R package iq.
    """
    values = logs.to_numpy()
    is_seen = ~np.isnan(values)
    unit = np.eye(values.shape[1])
    equations = [is_seen.any(axis=0) / is_seen.any(axis=0).sum()]
    targets = [np.nanmean(values)]
    for one, other in combinations(range(values.shape[1]), 2):
        if (is_seen[:, one] & is_seen[:, other]).any():
            equations.append(unit[one] - unit[other])
            targets.append(np.nanmedian(values[:, one] - values[:, other]))
    equations = np.array(equations)
    levels = np.linalg.lstsq(equations, np.array(targets) - equations @ np.full(len(unit), targets[0]))[0] + targets[0]
    return pd.Series(np.where(is_seen.any(axis=0), levels, np.nan), index=logs.columns)
