"""What counts in a pooled spectrum and time, where a repository has several kinds of run."""

import pandas as pd
import pytest

import ionrepo
from support.laboratory import fill
from support.tables import MOUSE, spectrum, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")


def test_a_dda_run_changes_no_dia_map(repo):
    fill(repo, ["dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"])
    groups = repo.sql("SELECT DISTINCT protein_group FROM peptides WHERE sequence = 'AFAAQEDLEK'")["protein_group"]

    def answers():
        return repo.ionmap(groups, "P08238", "P02768", "P06733"), repo.ionmap(peptide="AFAAQEDLEK", fragments=12)

    before = answers()
    fill(repo, ["dda/quantmsio"])
    assert len(repo.sql("SELECT ion FROM fragments WHERE sequence = 'AFAAQEDLEK' AND run ~ 'HeLa'"))
    for old, new in zip(before, answers(), strict=True):
        # Any search can show that a peptide is in another protein too.
        pd.testing.assert_frame_equal(old.drop(columns="is_proteotypic"), new.drop(columns="is_proteotypic"))
    _, peptide_map = before
    assert peptide_map.set_index("ion")["f2_mean"]["y6"] == pytest.approx(0.152, abs=0.001)


def test_the_set_of_most_runs_is_the_reference(repo, tmp_path):
    usual = {"y3": 50, "y4": 30, "y5": 20}
    rows = [*spectrum("a", ions=usual), *spectrum("b", ions=usual), *spectrum("c", ions=usual | {"y6": 100})]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    assert repo.ionmap("P1").set_index("ion")["f2_mean"].to_dict() == pytest.approx({"y3": 0.5, "y4": 0.3, "y5": 0.2})


def test_sources_that_disagree_are_named(repo, tmp_path):
    for name, ions in {"one": {"y3": 80, "y4": 15, "y5": 5}, "two": {"y3": 5, "y4": 15, "y5": 80}}.items():
        repo.upload(write(tmp_path / f"{name}.tsv", spectrum(name, ions=ions)), instrument=name, **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match=r"plain on one and plain on two disagree .* \(cosine 0.15\)"):
        repo.ionmap("P1")


def test_a_time_comes_from_one_scale_and_another_scale_is_marked(repo, tmp_path):
    first = study(runs=["a1", "a2"], shared=False)
    second = study(1, runs=["b1"], shared=False)
    in_both = first["peptide"][0]
    borrowed = first[(first["run"] == "a1") & (first["peptide"] == in_both)].assign(run="b1", rt_min=40.0)
    repo.upload(write(tmp_path / "a.tsv", first), write(tmp_path / "b.tsv", pd.concat([second, borrowed])), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="different scales are not comparable"):
        ions = repo.ionmap("P0", peptides=10)
    times = repo.sql("SELECT rt_std FROM precursors WHERE run <> 'b1' AND sequence = %s", [in_both])["rt_std"]
    pooled = ions[ions["sequence"] == in_both].iloc[0]
    assert [pooled["rt_std"], pooled["rt_std_sd"]] == pytest.approx([times.median(), times.std()])
    assert (ions["rt_scale"] == "b1").tolist() == ions["sequence"].isin(second["peptide"]).tolist()
