"""Listing runs by filters, counting what they hold, and users' own SQL."""

import pytest

import ionrepo
from support.tables import MOUSE, spectrum, write


@pytest.fixture(scope="module")
def places(loaded, tmp_path_factory):
    """Four runs, each of another tissue and instrument."""
    repo = loaded()
    folder = tmp_path_factory.mktemp("places")
    for run, organism, tissue in [
        ("cortex_1", "mouse", "cerebral cortex"),
        ("brain_1", "rat", "brain"),
        ("liver_1", "mouse", "liver"),
        ("k12", "83333", "unknown"),
    ]:
        repo.upload(
            write(folder / "a.tsv", spectrum(run)),
            organism=organism,
            tissue=tissue,
            experiment=organism,
            instrument=f"i{run}",
        )
    return repo


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"tissue": "brain"}, ["brain_1", "cortex_1"]),
        ({"tissue": "cerebral cortex"}, ["cortex_1"]),
        ({"tissue": "brain", "organism": "mouse"}, ["cortex_1"]),
        ({"tissue": ["liver", "unknown"]}, ["k12", "liver_1"]),
        ({"tissue": "kidney"}, []),
        ({"organism": "E. coli"}, ["k12"]),
        ({"experiment": "RAT"}, ["brain_1"]),
        ({"run": "*r*_1", "instrument": ["iliver_1", "ik12"]}, ["liver_1"]),
    ],
)
def test_filters(places, filters, expected):
    assert places.runs(**filters)["run"].tolist() == expected
    assert places.qc(**filters)["run"].tolist() == expected


def test_a_mistyped_filter_is_never_ignored(places):
    with pytest.raises(ionrepo.NotFoundError, match="Did you mean 'liver_1'"):
        places.runs(run="liver1")
    with pytest.raises(TypeError, match="tisue"):
        places.runs(tisue="liver")


def test_replication_table(repo, tmp_path):
    rows = []
    for number in range(5):
        # y3 is seen in five runs, y4 in two, y5 in one and y6 in none.
        ions = {"y3": 1, "y4": int(number < 2), "y5": int(number < 1), "y6": 0}
        rows += spectrum(f"r{number}", ions=ions, decoy=False)
    rows += spectrum("r0", "rev_P1", "KEDITPEP", decoy=True)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    stats = (
        repo.stats()
        .set_index(["item", "kind"])[["n_distinct", "n_observations", "share_2_runs", "share_5_runs"]]
        .sort_index()
    )
    assert stats.loc[("fragments", "target")].tolist() == pytest.approx([3, 8, 2 / 3, 1 / 3])
    assert stats.loc[("fragments", "decoy")].tolist() == [1, 1, 0, 0]
    assert repo.stats(run="r4").loc[0, ["item", "n_distinct"]].tolist() == ["runs", 1]


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM ionrepo_store.run",
        "WITH gone AS (DELETE FROM ionrepo_store.run RETURNING 1) SELECT * FROM gone",
        "SELECT 1; COMMIT; DELETE FROM ionrepo_store.run",
        "EXPLAIN ANALYZE DELETE FROM ionrepo_store.run",
        "SELECT * INTO copied FROM runs",
    ],
)
def test_sql_only_reads(places, query):
    with pytest.raises(ionrepo.InputError, match="read-only"):
        places.sql(query)
    assert len(places.runs()) == 4


def test_sql_takes_percent_signs_parameters_and_comments(places):
    assert len(places.sql("-- a note\n(SELECT run FROM runs WHERE run LIKE '%_1');")) == 3
    assert places.sql("SELECT run FROM ionrepo.runs WHERE run = %s", ["k12' OR '1"]).empty
    with pytest.raises(ionrepo.InputError, match="Did you mean 'fragments'"):
        places.sql("SELECT * FROM fragment")
    with pytest.raises(ionrepo.InputError, match="The query failed: syntax error"):
        places.sql("SELECT FROM FROM")
