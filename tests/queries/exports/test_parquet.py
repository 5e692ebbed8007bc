"""The views as a Parquet data set, read by DuckDB."""

import duckdb
import pandas as pd
import pytest

import ionrepo
from support import command
from support.tables import MOUSE, spectrum, study, write


def read(folder, view):
    return duckdb.read_parquet(f"{folder}/{view}/**/*.parquet", hive_partitioning=True)


def test_duckdb_computes_the_same_ion_map_from_the_fragments(loaded, tmp_path):
    repo = loaded(write(tmp_path / "a.tsv", study()), **MOUSE)
    command.run("export", "parquet", "-o", tmp_path / "out", "--db", repo.url)
    database = duckdb.connect()
    for view in ("fragments", "peptides", "ion_maps"):
        database.read_parquet(f"{tmp_path}/out/{view}/**/*.parquet", hive_partitioning=True).create_view(view)
    computed = database.sql(
        """SELECT peptidoform, charge, ion, count(*) AS n_runs, avg(f1) AS f1_mean, avg(f2) AS f2_mean,
               stddev_samp(f2) / avg(f2) AS f2_cv
           FROM fragments JOIN peptides USING (run_id, peptidoform) WHERE protein_group = 'P3' GROUP BY ALL"""
    ).df()
    exported = database.sql("FROM ion_maps WHERE protein_group = 'P3'").df()
    keys = ["peptidoform", "charge", "ion"]
    ours = repo.ionmap("P3")
    for theirs in (computed, exported):
        same = ours[keys].merge(theirs[computed.columns])
        assert len(same) == 9
        pd.testing.assert_frame_equal(same, ours[computed.columns], check_dtype=False, rtol=1e-6)


def test_every_view_is_whole_and_odd_text_survives(repo, tmp_path):
    odd = 'é, "x"\\N'
    repo.upload(
        write(tmp_path / "a.tsv", study()),
        write(tmp_path / "b.tsv", spectrum("NA", ions={"y3": 1 / 3})),
        **MOUSE,
        laboratory=odd,
    )
    summary = repo.export_parquet(tmp_path / "out").set_index("view")
    assert set(summary.index) == set(repo.sql("SELECT viewname FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"])
    for view, n_rows in summary["n_rows"].items():
        assert len(read(tmp_path / "out", view)) == n_rows == repo.sql(f"SELECT count(*) FROM {view}").iloc[0, 0]
    assert read(tmp_path / "out", "runs").select("laboratory, instrument").distinct().fetchall() == [(odd, None)]
    row = read(tmp_path / "out", "fragments").filter("run = 'NA'").select("intensity, f1").fetchall()
    assert row == [(pytest.approx(1 / 3, rel=1e-7), None)]


def test_filters_and_refusals(loaded, tmp_path):
    repo = loaded(write(tmp_path / "a.tsv", study()), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="ion_maps pools all runs"):
        repo.export_parquet(tmp_path / "out", run="r2", views=["runs", "fragments", "ion_maps"])
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["fragments", "runs"]
    assert read(tmp_path / "out", "fragments").select("run").distinct().fetchall() == [("r2",)]
    with pytest.raises(ionrepo.InputError, match="exists already"):
        repo.export_parquet(tmp_path / "out")
    with pytest.raises(ionrepo.InputError, match="no view 'account'"):
        repo.export_parquet(tmp_path / "other", views="account")
