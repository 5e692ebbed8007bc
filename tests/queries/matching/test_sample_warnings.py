"""A match of many runs gives one warning of each kind."""

import pytest

from ionrepo.schema.runtime.errors import collecting_warnings
from support.shared import real
from support.tables import MOUSE, diann_row, spectrum, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")


def test_each_warning_names_just_the_runs_that_it_concerns(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"y3": 3, "y4": 2, "y5": 1})), **MOUSE)
    files = tmp_path / "samples"
    files.mkdir()
    write(files / "bare.tsv", [diann_row(run, Fragment_Info=None) for run in ("a", "b")])
    write(files / "whole.tsv", spectrum("c", ions={"y3": 3, "y4": 2, "y5": 1}))
    with collecting_warnings() as warnings:
        repo.match(files, mobility=0.05, companions=0)
    runs_by_kind = {text.split()[0]: text.partition("This concerns ")[2] for text in warnings if "concerns" in text}
    assert runs_by_kind == {"Runs": "2 runs: a, b.", "Retention": "3 runs: a, b, c.", "Ion": "3 runs: a, b, c."}
    assert sum("no fragments" in text or "cannot be" in text for text in warnings) == 3


def test_fifteen_real_runs(timstof):
    with collecting_warnings() as warnings:
        table = timstof.match(real("dia/diann/thp1_15runs"), "P02768", companions=0)
    runs = table["sample"].tolist()
    assert len(runs) == 15
    assert len(warnings) == 2
    for warning in warnings:
        assert warning.endswith(f"This concerns 15 runs: {', '.join(runs)}.")
