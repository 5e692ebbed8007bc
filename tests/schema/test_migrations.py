import psycopg
import pytest
import sqlalchemy
from alembic import command

import ionrepo
from ionrepo.schema import versions
from support import command as cli

PROMISED_COLUMNS = {
    "runs": "run_id run experiment organism taxon_id tissue tissue_id laboratory instrument software quantity_basis rt_method",
    "precursors": "run_id run sequence peptidoform charge precursor_mz rt_min rt_std ion_mobility ms1_intensity q_value",
    "fragments": "run_id run sequence peptidoform charge ion fragment_mz intensity f1 f2",
    "peptides": "run_id run protein_group sequence peptidoform is_proteotypic intensity segmented_intensity p1",
    "proteins": "run_id run protein_group genes n_peptides hi3 amount_fmol molar_fraction",
    "ion_maps": "protein_group peptidoform charge ion n_runs f1_mean f1_cv f2_mean f2_cv rt_std",
    "run_qc": "run_id run rt_median_min rt_iqr_min rt_iqr_share fwhm_mean_min peptides_per_min",
}


def test_migrations_reproduce_the_tables(repo):
    def connect():
        return psycopg.connect(repo.url, options="-c search_path=public")

    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=connect, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        command.check(versions.alembic_config(connection))  # raises when they differ


def test_views_have_their_columns_and_each_column_a_comment(repo):
    columns = repo.sql(
        "SELECT table_name::text AS view, column_name::text AS name, "
        "col_description(('ionrepo.' || table_name)::regclass, ordinal_position::int) AS comment "
        "FROM information_schema.columns WHERE table_schema = 'ionrepo'"
    )
    assert columns["comment"].notna().all()
    for view, names in PROMISED_COLUMNS.items():
        assert set(names.split()) <= set(columns.loc[columns["view"] == view, "name"])


def test_a_newer_database_is_explained(repo):
    with psycopg.connect(repo.url) as db:
        db.execute("UPDATE ionrepo_store.alembic_version SET version_num = '9999'")
    for upgrade in (False, True):
        with pytest.raises(ionrepo.DatabaseError, match="newer ionrepo"):
            ionrepo.connect(repo.url, upgrade=upgrade)


def test_an_older_database_is_explained_and_keeps_its_content_when_upgraded(new_database):
    url = new_database(empty=True)
    versions.migrate(psycopg.connect(url), "0001")
    with psycopg.connect(url) as db:
        db.execute("INSERT INTO ionrepo_store.protein (accession, is_contaminant) VALUES ('P1', true)")
    with pytest.raises(ionrepo.DatabaseError, match=r"older ionrepo.*`connect\(upgrade=True\)`"):
        ionrepo.connect(url)
    refusal = " ".join(cli.run("runs", "--db", url, status=1).stderr.split())
    assert "with `ionrepo db upgrade` and the same --db" in refusal
    cli.run("db", "upgrade", "--db", url)
    with ionrepo.connect(url) as repo:
        assert repo.sql("SELECT accession, is_contaminant FROM protein_entries").values.tolist() == [["P1", True]]
