"""`stats` compares like with like, and knows how many of its proteins are false."""

import numpy as np
import pytest

from support import command as cli
from support.shared import real
from support.tables import MOUSE, plgs_row, spectrum, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")


def stats(repo, **options):
    """Return the table of `stats`, indexed by item and kind."""
    return repo.stats(jobs=1, **options).dropna(subset="kind").set_index(["item", "kind"]).sort_index()


def test_decoys_stand_beside_the_targets_of_the_runs_that_export_them(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", [*spectrum("a", "P1", "AAAK"), *spectrum("a", "P2", "DDDK")]), **MOUSE)
    decoys = stats(repo).xs("decoy", level="kind")
    assert decoys["n_distinct"].isna().all()
    assert decoys["note"].tolist() == ["not exported"] * 4
    assert np.isnan(stats(repo).loc[("protein groups", "confident"), "false_share"])
    assert "not exported" in cli.run("stats", "--db", repo.url).stdout

    # Parsimony needs no R2, and R3 and R4 are one group.
    listed = [("R1", "EEEK", 2), ("R1", "FFFK", 3), ("R2", "FFFK", 3), ("R3", "GGGK", 4), ("R4", "GGGK", 4)]
    for run, n_rows in (("b", 5), ("c", 1)):
        rows = [plgs_row(*match, dataBaseType="Random") for match in listed[:n_rows]]
        repo.upload(write(tmp_path / f"{run}_IA_final_peptide.csv", [plgs_row("P1", "AAAK"), *rows]), **MOUSE)
    groups = stats(repo).loc["protein groups", ["n_distinct", "n_observations", "share_2_runs"]]
    assert groups.loc["target"].tolist() == [2, 4, 0.5]
    assert groups.loc["target beside decoys"].tolist() == [1, 2, 1]
    assert groups.loc["decoy"].tolist() == [2, 3, 0.5]
    precursors = stats(repo).loc["precursors", "n_observations"]
    assert precursors[["target", "target beside decoys", "decoy"]].tolist() == [4, 2, 4]


def test_confident_counts_are_those_of_the_views(timstof):
    table = stats(timstof).xs("confident", level="kind")
    for item, view, key in [
        ("protein groups", "proteins", "protein_group"),
        ("peptides", "precursors", "peptidoform"),
        ("precursors", "precursors", "peptidoform, charge"),
        ("fragments", "fragments", "peptidoform, charge, ion"),
    ]:
        rows = timstof.sql(f"SELECT DISTINCT run, {key} FROM {view} WHERE is_confident").dropna()
        expected = [len(rows.drop(columns="run").drop_duplicates()), len(rows)]
        assert table.loc[item, ["n_distinct", "n_observations"]].tolist() == expected
    assert 0.005 < table.loc["protein groups", "false_share"] <= 0.01


def test_replication_of_only_what_a_map_may_hold(repo, tmp_path):
    ions = {"y3": 5, "y4-H2O": 4, "y8": 3, "b8": 2, "b2": 1}
    rows = spectrum(peptide="PEPTIDMK", ions=ions) + spectrum(peptide="PEPTIDM[Oxidation]K", ions=ions)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    for only, expected in ((False, [10, 2, 2, 1]), (True, [2, 1, 1, 1])):
        assert stats(repo, map_ions_only=only).xs("target", level="kind")["n_distinct"].tolist() == expected


@pytest.mark.parametrize("steps", [(1, 6), pytest.param(range(1, 7), marks=pytest.mark.slow)])
def test_confident_decoys_stay_at_one_percent_as_plgs_runs_are_added(repo, steps):
    files = sorted(real("plgs/peptide/synapterdata").iterdir())
    for start, end in zip([0, *steps], steps, strict=False):
        repo.upload(files[start:end], organism="E. coli", tissue="unknown", study="UPS1", jobs=1)
        groups = stats(repo).loc["protein groups"]
        counts = groups["n_distinct"]
        assert 0.004 < counts["confident decoy"] / counts["confident"] < 0.013
    assert counts["decoy"] / counts["target"] > 0.08
    covered = repo.sql(
        """SELECT bool_and(is_confident) AS stays FROM proteins WHERE n_peptides >= 3 AND protein_group LIKE '%ups'
           GROUP BY protein_group HAVING count(*) = 6"""
    )
    assert len(covered) == 38
    assert covered["stays"].sum() >= 36
