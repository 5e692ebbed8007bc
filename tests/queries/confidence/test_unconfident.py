"""What fails its study's FDR is in no default answer, and is explained when asked for."""

import pytest

import ionrepo
from ionrepo.queries.selection.lookup import UnconfidentError
from support.shared import real
from support.tables import MOUSE, diann_row, write
from support.web import client_of

# Each peptide's proteins, its own q-value and its protein's.
IDENTIFIED = {
    "AAAGELVK": ("P1", 0.001, 0.001),
    "AADGELVK": ("P1", 0.2, 0.001),
    "AAEGELVK": ("P1;P2", 0.001, 0.001),
    "DDAGELVK": ("P2", 0.001, 0.3),
    "DDDGELVK": ("P3", 0.001, 0.001),
    "DDEGELVK": ("P4", 0.001, 0.001),
}


@pytest.fixture(scope="module")
def doubtful(loaded, tmp_path_factory):
    """Two runs that differ only in the unconfident P2, which is ten times as intense in b."""
    rows = [
        diann_row(run, peptide)
        | {"Protein.Group": proteins, "Protein.Ids": proteins, "Genes": "", "Global.Q.Value": q}
        | {"Global.PG.Q.Value": protein_q, "Fragment.Info": "y3^1/359.2653;y4^1/488.3079;"}
        | {"Fragment.Quant.Raw": "600;300;" if (run, proteins) == ("b", "P2") else "60;30;"}
        for run in "ab"
        for peptide, (proteins, q, protein_q) in IDENTIFIED.items()
    ]
    return loaded(write(tmp_path_factory.mktemp("doubtful") / "report.tsv", rows), **MOUSE)


QUESTIONS = {
    "ionmap": lambda repo, **options: repo.ionmap("P2", **options),
    "explain": lambda repo, **options: repo.ionmap("P2", explain=True, **options),
    "peptide map": lambda repo, **options: repo.ionmap(peptide="DDAGELVK", **options),
    "spectrum": lambda repo, **options: repo.spectrum("DDAGELVK", **options),
    "peptides": lambda repo, **options: repo.peptides("P2", **options),
    "splits": lambda repo, **options: repo.peptides("P2", splits=True, **options),
    "abundance": lambda repo, **options: repo.abundance("P2", **options),
    "stoichiometry": lambda repo, **options: repo.stoichiometry("P2", "P1", **options),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_asked_by_name_it_gets_the_reason(doubtful, question):
    with pytest.raises(UnconfidentError, match=r"not confident.*protein q-value is 0\.3,.*include_unconfident"):
        QUESTIONS[question](doubtful)
    assert len(QUESTIONS[question](doubtful, include_unconfident=True))


def test_it_is_in_no_default_answer(doubtful):
    view = doubtful.sql("SELECT * FROM ion_maps WHERE protein_group IN ('P1', 'P2')")
    assert set(view["protein_group"]) == {"P1"}
    for answer in (view, doubtful.ionmap("P1"), doubtful.ionmap("P1", explain=True), doubtful.peptides("P1")):
        assert set(answer["sequence"]) == {"AAAGELVK", "AAEGELVK"}
    assert "AADGELVK" in set(doubtful.peptides("P1", include_unconfident=True)["sequence"])
    with pytest.raises(ionrepo.NotFoundError, match=r"precursor q-value is 0\.2,"):
        doubtful.spectrum("AADGELVK")
    with pytest.warns(ionrepo.IonrepoWarning, match="P2 is not confident"):
        assert doubtful.stoichiometry("P1", "P2")["n_runs"].tolist() == [2, 0]


def test_it_takes_no_part_in_normalizing(doubtful):
    usual = doubtful.abundance("P3", normalize=True, per_run=True)["normalized"]
    with_all = doubtful.abundance("P3", normalize=True, per_run=True, include_unconfident=True)["normalized"]
    assert abs(usual[0] / usual[1] - 1) < abs(with_all[0] / with_all[1] - 1) / 2


def test_the_web_agrees(doubtful, tmp_path):
    with client_of(doubtful, tmp_path) as client:
        for path in ("/proteins/P2?", "/peptides/DDAGELVK?", "/api/v1/proteins/P2?", "/api/v1/ionmap?protein=P2&"):
            refused = client.get(path)
            assert (refused.status_code, "is not confident" in refused.text) == (404, True)
            assert client.get(f"{path}include_unconfident=true").status_code == 200
        assert "ionmap?include_unconfident=true" in client.get("/proteins/P2?include_unconfident=true").text
        assert {row["protein_group"] for row in client.get("/api/v1/proteins").json()} == {"P1", "P3", "P4"}
        assert len(client.get("/api/v1/proteins?include_unconfident=true").json()) == 4


def test_a_real_protein_at_a_q_value_of_one(loaded):
    thp1 = loaded(real("dia/diann/thp1_15runs"), organism="human", tissue="unknown")
    with pytest.raises(ionrepo.NotFoundError, match=r"Q9Y4J8 is not confident.* is 1,"):
        thp1.abundance("Q9Y4J8")
    assert len(thp1.abundance("Q9Y4J8", include_unconfident=True))
