"""A refusal's type says whether its cause is a lack of confidence."""

import pytest

import ionrepo
from ionrepo.queries.selection.lookup import UnconfidentError
from support.tables import MOUSE, diann_row, write


@pytest.fixture(scope="module")
def doubtful(loaded, tmp_path_factory):
    """P1 is confident and only in run a. P2 is in both runs, with a protein q-value of 0.3."""
    identified = [("a", "AAAGELVK", "P1", 0.001), ("a", "DDAGELVK", "P2", 0.3), ("b", "DDAGELVK", "P2", 0.3)]
    rows = [
        diann_row(run, peptide)
        | {"Protein.Group": protein, "Protein.Ids": protein, "Genes": ""}
        | {"Global.Q.Value": 0.001, "Global.PG.Q.Value": protein_q_value}
        | {"Fragment.Info": "y3^1/359.2653;y4^1/488.3079;", "Fragment.Quant.Raw": "60;30;"}
        for run, peptide, protein, protein_q_value in identified
    ]
    return loaded(write(tmp_path_factory.mktemp("doubtful") / "report.tsv", rows), **MOUSE)


@pytest.mark.parametrize(
    "question",
    [
        lambda repo: repo.ionmap("P2"),
        lambda repo: repo.ionmap("P1", "P2", run="b"),
        lambda repo: repo.ionmap("P2", explain=True),
        lambda repo: repo.ionmap(peptide="DDAGELVK"),
        lambda repo: repo.spectrum("DDAGELVK"),
        lambda repo: repo.assay("P2"),
    ],
)
def test_what_is_not_confident_is_refused_as_that(doubtful, question):
    with pytest.raises(UnconfidentError, match="is not confident"):
        question(doubtful)


def test_what_was_not_seen_is_refused_otherwise(doubtful):
    with pytest.raises(ionrepo.NotFoundError, match="P1 was not seen") as refused:
        doubtful.ionmap("P1", run="b")
    assert not isinstance(refused.value, UnconfidentError)
