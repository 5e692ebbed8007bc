"""What other programs and services expect of ionrepo."""

import pandas as pd
import pytest

from ionrepo.loaders.reference.fetch import addresses
from ionrepo.queries.results.records import records
from ionrepo.schema.terms.vocabulary import ORGANISMS
from support.tables import MOUSE, diann_row, spectrum, study, write


@pytest.fixture(scope="module")
def timed(loaded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("timed")
    rows = spectrum("r1", "M1", "AN[UNIMOD:7]Q[UNIMOD:7]K[UNIMOD:121]EFR", ions={"y3": 3, "y4": 2, "y5": 1}, rt_min=9)
    plain = write(folder / "a.tsv", pd.concat([study(), pd.DataFrame(rows)]))
    mobile = diann_row(IM=0.95, Fragment_Info="y4^1/504.27;y3^1/391.18;b3^1/324.16;y5^1/605.31;")
    return loaded(plain, write(folder / "b.tsv", [mobile]), **MOUSE)


def test_spectronaut_gets_its_own_names_for_modifications(timed, tmp_path):
    timed.export_library(tmp_path / "s.tsv", format="spectronaut")
    written = set(pd.read_csv(tmp_path / "s.tsv", sep="\t")["ModifiedPeptide"])
    assert "_AN[Deamidation (NQ)]Q[Deamidation (NQ)]K[GlyGly (K)]EFR_" in written
    assert timed.upload(tmp_path / "s.tsv", library=True, dry_run=True)["n_precursors"][0] == len(written)


def test_skyline_gets_irt_beside_minutes_and_mobility_with_its_unit(timed, tmp_path):
    timed.export_library(tmp_path / "relative.csv", estimate_rt=True)
    timed.export_library(tmp_path / "minutes.csv", estimate_rt=True, rt_run="r1")
    relative, minutes = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("relative", "minutes"))
    assert (minutes["iRT"] - relative["iRT"]).abs().max() < 0.5
    assert set(minutes["TimeScale"]) == {"minutes of r1; the column iRT is not iRT"}
    measured = timed.sql("SELECT sequence, rt_min FROM precursors WHERE run = 'r1'").set_index("sequence")["rt_min"]
    errors = minutes["ExplicitRetentionTime"] - minutes["PeptideModifiedSequence"].map(measured)
    assert errors.abs().median() < 0.1
    mobile = minutes[["PeptideModifiedSequence", "ExplicitIonMobility", "ExplicitIonMobilityUnits"]].dropna(thresh=2)
    assert mobile.drop_duplicates().values.tolist() == [["PEPTIDEK", 0.95, "inverse_K0_Vsec_per_cm2"]]


@pytest.mark.parametrize(
    ("organism", "query"),
    [
        ("human", "organism_id:9606"),
        ("B. subtilis", "organism_id:224308"),
        ("rice", "organism_id:39947"),
        ("M. tuberculosis", "organism_id:83332"),
        ("MG1655", "organism_id:83333"),
        ("210", "taxonomy_id:210"),  # H. pylori, whose strains ionrepo does not know
    ],
)
def test_uniprot_is_asked_for_the_taxon_that_holds_the_proteome(timed, organism, query):
    with timed._session() as db:
        (address,) = addresses(["fasta"], [ORGANISMS.find(db, organism).id], None).values()
    assert f"query={query}+" in address


def test_a_strains_sequences_count_for_its_species(repo, tmp_path):
    entries = {"B1": 224308, "H1": 9606}
    fasta = "".join(
        f">sp|{name}|{name}_SIM Simulated OX={taxon} GN=abc\nMKPEPTIDER\n" for name, taxon in entries.items()
    )
    (tmp_path / "a.fasta").write_text(fasta)
    repo.reference_load(tmp_path / "a.fasta")
    repo.upload(write(tmp_path / "a.tsv", study(n_proteins=1)), organism="B. subtilis", tissue="unknown")
    with repo._asking({}) as (db, run_ids):
        proteins = records(db, "prediction/protein_sequences", names=["abc"], runs=run_ids)
    assert [protein["accession"] for protein in proteins] == ["B1"]
