"""A targeted question reads its own proteins' rows by index, however large the tables are."""

import pytest

BIG_TABLES = ["observation", "peptide_amount"]


def reads(repo):
    """Sequential scans of the big tables, and the rows fetched from them, as the server counts them."""
    repo.sql("SELECT pg_stat_force_next_flush()")
    repo.sql("SELECT pg_stat_clear_snapshot()")
    counted = "SELECT sum(seq_scan), sum(idx_tup_fetch) FROM pg_stat_user_tables WHERE relname = ANY(%s)"
    return repo.sql(counted, [BIG_TABLES]).iloc[0].astype(int)


QUESTIONS = {
    "ion map": lambda repo, group, sequence: repo.ionmap(group),
    "peptide map": lambda repo, group, sequence: repo.ionmap(peptide=sequence),
    "spectrum": lambda repo, group, sequence: repo.spectrum(sequence),
    "ion_maps": lambda repo, group, sequence: repo.sql("SELECT * FROM ion_maps WHERE protein_group = %s", [group]),
    "fragments by sequence": lambda repo, group, sequence: repo.sql(
        "SELECT * FROM fragments WHERE sequence = %s", [sequence]
    ),
    "fragments by protein": lambda repo, group, sequence: repo.sql(
        "SELECT * FROM fragments WHERE peptidoform IN (SELECT peptidoform FROM peptides WHERE protein_group = %s)",
        [group],
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_no_scan_of_a_big_table(demo, question):
    repo, _ = demo
    query = "SELECT protein_group, sequence FROM peptides WHERE is_proteotypic ORDER BY 1, 2 LIMIT 1"
    group, sequence = repo.sql(query).iloc[0]
    n_rows = repo.sql("SELECT count(*) FROM precursors").iloc[0, 0]
    before = reads(repo)
    assert len(QUESTIONS[question](repo, group, sequence))
    n_scans, n_fetched = reads(repo) - before
    assert n_scans == 0
    assert 0 < n_fetched < n_rows / 5


def test_a_scan_is_noticed(demo):
    repo, _ = demo
    before = reads(repo)
    repo.sql("SELECT max(q_value) FROM ionrepo_store.observation")
    n_scans, _ = reads(repo) - before
    assert n_scans > 0
