"""However a study's runs are split into files and uploads, and whatever else is stored, its answers are the same."""

import numpy as np
import pandas as pd
import pytest

from ionrepo.loaders.store import pools
from support.shared import real
from support.studies import answers_of, assert_same_answers, matrix, rows_with_decoys, sheet_of, write_runs
from support.tables import MOUSE, write

SHEET = sheet_of("mine", n_samples=6)
ROWS = rows_with_decoys(0, SHEET["run"].tolist())
TIMSTOF = "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"


@pytest.fixture(scope="module")
def in_one_upload(loaded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    repo = loaded(write(folder / "all.tsv", ROWS), samples=write(folder / "mine.tsv", SHEET), jobs=1, **MOUSE)
    return answers_of(repo, "mine")


def upload_another_study(repo, folder, seed):
    """It has the same proteins, instrument, sample names and conditions."""
    sheet = sheet_of(f"other{seed}")
    report = write(folder / f"other{seed}.report.tsv", rows_with_decoys(seed, sheet["run"].tolist()))
    repo.upload(report, samples=write(folder / f"other{seed}.tsv", sheet), jobs=1, **MOUSE)


def in_random_parts(random, items):
    cuts = np.flatnonzero(random.random(len(items) - 1) < 0.5) + 1
    return [part.tolist() for part in np.split(random.permutation(np.array(items, object)), cuts)]


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 20))])
def test_a_simulated_study(in_one_upload, repo, tmp_path, seed, monkeypatch):
    random = np.random.default_rng(seed)
    if seed % 2:  # as for a large study, whose responses serve later runs
        monkeypatch.setattr(pools, "ALWAYS_LEARNED", 0)
    sheet = write(tmp_path / "mine.tsv", SHEET)
    parts = in_random_parts(random, SHEET["run"].tolist())
    files = [write_runs(tmp_path / f"day{number}" / "report.tsv", ROWS, runs) for number, runs in enumerate(parts)]
    # The study is named by its sheet, by an option, by an experiment, or by a sheet that comes last.
    options = [{"samples": sheet}, {"samples": sheet, "study": "mine"}, {"samples": sheet, "experiment": "mine"}, {}][
        seed % 4
    ]
    uploads = [*in_random_parts(random, files), 101, 102]
    for place in random.permutation(len(uploads)):
        if isinstance(uploads[place], int):
            upload_another_study(repo, tmp_path, uploads[place])
        else:
            repo.upload(uploads[place], jobs=1, **options, **MOUSE)
    if not options:
        repo.edit(samples=sheet)
    assert len(repo.studies()) == 3
    assert_same_answers(answers_of(repo, repo.runs(run="mine_0a")["study"][0]), in_one_upload)


def test_the_other_studies_would_vouch_for_more(in_one_upload, repo, tmp_path):
    """Or the test above could not tell."""
    repo.upload(write(tmp_path / "all.tsv", ROWS), study="mine", jobs=1, **MOUSE)
    for seed in (101, 102):
        upload_another_study(repo, tmp_path, seed)
    pooled, _ = matrix(repo)
    assert pooled.filter(like="mine").notna().any(axis=1).sum() > len(in_one_upload["matrix"])


def test_a_real_study_keeps_its_own_fdr_when_others_arrive(timstof, repo):
    repo.upload(real("dia/diann/proteobench_hye"), organism="mixed", tissue="unknown")
    repo.upload(real(TIMSTOF), organism="human", tissue="unknown", experiment="timsTOF")
    alone, _ = matrix(timstof)
    assert len(alone) == 1363
    assert "P09417" not in set(alone["protein_group"])
    among_others, _ = matrix(repo, experiment="timsTOF")
    pd.testing.assert_frame_equal(alone.drop(columns="genes"), among_others.drop(columns="genes"))
    pooled, _ = matrix(repo)
    assert pooled[alone.columns[3:]].notna().any(axis=1).sum() > 1363


@pytest.mark.slow
def test_real_studies_file_by_file_among_others(loaded, repo, tmp_path):
    plgs_files = sorted(real("plgs/peptide/synapterdata").iterdir())
    plgs = {"organism": "E. coli", "tissue": "unknown", "study": "UPS1"}
    diann = {"organism": "human", "tissue": "unknown", "study": "timsTOF"}
    report = pd.read_csv(real(TIMSTOF), sep="\t", dtype=str, keep_default_na=False)
    diann_files = [write(tmp_path / f"{number}.tsv", rows) for number, (_, rows) in enumerate(report.groupby("Run"))]

    repo.upload(real("dia/diann/proteobench_hye"), organism="mixed", tissue="unknown")
    for file in plgs_files[:2:-1]:
        repo.upload(file, **plgs)
    for file in reversed(diann_files):
        repo.upload(file, **diann)
    repo.upload(plgs_files[:3], **plgs)
    repo.upload(real("dia/diann/thp1_15runs"), organism="human", tissue="unknown")
    repo.upload(real("plgs/hdx_bam"), organism="E. coli", tissue="unknown")

    for files, options in ((plgs_files, plgs), (real(TIMSTOF), diann)):
        name = options["study"]
        found, expected = answers_of(repo, name), answers_of(loaded(files, **options), name)
        for answers in (found, expected):  # other files name further genes
            answers["matrix"] = answers["matrix"].drop(columns="genes")
        assert_same_answers(found, expected)
