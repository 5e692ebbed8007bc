"""The two ways to read, SQL for a protein and arrays for the whole repository, give the same numbers."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.queries.ions import observations
from ionrepo.queries.ions.companions import Companions
from ionrepo.queries.ions.map_rules import MapOptions, protein_ions
from ionrepo.queries.ions.map_table import MapTable
from ionrepo.queries.matching.maps import _all_proteins, _companions
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.parallel import scanning
from ionrepo.schema.connection.session import column
from ionrepo.science.ions.pooling import POOLED_COLUMNS, pool_observations
from support.tables import MOUSE, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")


def quiet(*_):
    pass


@pytest.fixture(scope="module")
def mixed(loaded, tmp_path_factory):
    """Simulated runs in two experiments, one of them DDA, with differing fragment sets and with flags of each kind."""
    folder = tmp_path_factory.mktemp("mixed")
    rows = study(runs=[f"r{n}" for n in range(10)])
    interfered, late, foreign = rows["peptide"].unique()[:3]
    rows.loc[(rows["run"] == "r1") & (rows["peptide"] == interfered) & (rows["ion"] == "y4"), "intensity"] *= 6
    rows.loc[(rows["run"] == "r2") & (rows["peptide"] == late), "rt_min"] += 3
    rows.loc[rows["peptide"] == foreign, "intensity"] = np.tile([900.0, 500, 30, 20, 10], 10)
    rows.loc[(rows["run"] == "r3") & (rows["peptide"] == foreign), "intensity"] = [10, 30, 400, 900, 700]
    is_dda = rows["run"] >= "r7"
    is_lost = np.random.default_rng(1).random(len(rows)) < np.where(is_dda, 0.5, 0.1)
    rows = rows[~is_lost | rows["peptide"].isin([interfered, late, foreign])]
    rows = rows[is_dda[rows.index] | ~rows["peptide"].isin(rows["peptide"].unique()[-3:])]
    repo = loaded(write(folder / "dia.tsv", rows[~is_dda[rows.index]]), **MOUSE)
    repo.upload(write(folder / "dda.tsv", rows[is_dda[rows.index]]), **MOUSE)
    repo._db.execute("UPDATE run SET acquisition = 'DDA' WHERE name >= 'r7'")
    assert set(repo.curate()["kind"]) == {"fragment", "retention_time", "spectrum"}
    repo._db.execute("UPDATE alignment SET scale = 'apart' FROM run WHERE id = run_id AND name BETWEEN 'r3' AND 'r6'")
    return repo


@pytest.mark.parametrize("include_flagged", [False, True])
def test_pooling_on_arrays_agrees_with_sql(mixed, include_flagged):
    with mixed._asking({}, include_flagged=include_flagged) as (db, run_ids):
        ids = column(db, "SELECT id FROM precursor ORDER BY id")
        query = "SELECT x.* FROM precursor p, pooled_ions(p.id, %s::int[], false) x ORDER BY p.id, ion_id"
        expected = frame(db, query, [run_ids])
        experiments = dict(db.execute("SELECT id, dense_rank() OVER (ORDER BY experiment) FROM run").fetchall())
        observed = observations.read_observations(db, ids, run_ids, *POOLED_COLUMNS)
        scales = observations.scale_names(db)
    experiment = pd.Series(observed["run_id"]).map(experiments).to_numpy()
    pooled = pool_observations(observed, np.searchsorted(ids, observed["precursor_id"]), len(ids), experiment)
    precursors = pooled.precursors.rename(columns={"n_runs": "n_runs_precursor"})
    ions = pooled.ions.join(precursors, on="pool").drop(columns="pool")
    assert scales[ions.pop("scale_number")].tolist() == expected["rt_scale"].fillna("").tolist()
    assert expected["rt_scale"].nunique() == expected["is_dda"].nunique() == 2
    pd.testing.assert_frame_equal(ions, expected[ions.columns], check_dtype=False, rtol=1e-11, atol=1e-13)


def test_many_maps_and_companions_agree_with_single_ones(mixed):
    options = MapOptions(companions=2)
    with mixed._asking({}) as (db, run_ids), scanning(db, 1, None, quiet) as scan:
        proteins = _all_proteins(db, run_ids)
        assert len(proteins) == 8
        table = MapTable(scan, run_ids, options)
        table.add([tuple(protein.group_ids) for protein in proteins])
        ranking = Companions(db, run_ids, options)
        for protein, companion_ids in zip(proteins, _companions(scan, table, proteins, run_ids, options), strict=True):
            ions = protein_ions(db, protein, run_ids, options)
            chosen = options.choose([ion for ion in ions if ion.is_proteotypic])
            single = [ion for candidate in chosen for ion in candidate.ions]
            among_many = table.ions([tuple(protein.group_ids)])
            assert among_many[["peptidoform", "ion"]].values.tolist() == [[ion.peptidoform, ion.ion] for ion in single]
            assert among_many["peptide_sd"].tolist() == pytest.approx([ion.peptide_sd for ion in single], rel=1e-9)
            companions = ranking.of(protein, {ion.sequence for ion in ions})
            assert companion_ids == [companion.protein.group_ids[0] for companion in companions] != []


@pytest.mark.parametrize("name", ["a.tsv", "a.mzspeclib.txt"])
def test_batches_and_workers_change_nothing(mixed, tmp_path, monkeypatch, name):
    def answers(jobs):
        mixed.export_library(tmp_path / name, include_flagged=True, jobs=jobs)
        return (tmp_path / name).read_text(), mixed.stats(jobs=jobs).to_csv()

    whole = answers(1)
    monkeypatch.setattr(observations, "BATCH_OBSERVATIONS", 150)
    assert answers(2) == whole


def test_workers_do_not_see_a_later_upload(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"])), **MOUSE)
    with repo._asking({}) as (db, _), scanning(db, 2, None, quiet) as scan:
        with ionrepo.connect(repo.url) as other:
            other.upload(write(tmp_path / "b.tsv", study(runs=["r2"])), **MOUSE)
        assert list(scan.map("", column, ["SELECT name FROM run"] * 3)) == [["r1"]] * 3
