"""Which peptides and runs are a protein's, among other spellings, species and reference data."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

import ionrepo
from ionrepo.api.options import no_progress
from ionrepo.queries.ions.map_rules import MapOptions, seen_proteins
from ionrepo.queries.ions.map_table import MapTable
from ionrepo.schema.connection.parallel import scanning
from support.shared import real
from support.tables import spectrum, write

HUMAN = {"organism": "human", "tissue": "unknown"}
IONS = {"y3": 20, "y4": 30, "y5": 50}
PEPTIDES = ("LVNEVTEFAK", "YLYEIAR", "AEFAEVSK")
# By run.
SPELLINGS = {
    "plain": "P02768",
    "sp": "sp|P02768|ALBU_HUMAN",
    "entry": "ALBU_HUMAN",
    "both": "P02768;CON__P02768-1",
    "iso": "P02768-1",
    "con": "CON__P02768-1",
    "con2": "CON__P02768",
    "cont": "Cont_P02768",
    "ups": "P02768ups",
}


def upload(repo, tmp_path, proteins, peptides=PEPTIDES, **options):
    rows = [
        row for run, name in proteins.items() for peptide in peptides for row in spectrum(run, name, peptide, ions=IONS)
    ]
    rows += [row for run in proteins for row in spectrum(run, "P02787", "DGAGDVAFVK", ions=IONS)]
    repo.upload(write(tmp_path / "a.tsv", rows), **HUMAN | options)


def in_view(repo, group):
    return repo.sql("SELECT * FROM ion_maps WHERE protein_group = %s", [group])


def test_a_protein_without_an_amount_has_its_own_shared_peptides(repo):
    repo.upload(Path(__file__).parent / "cases" / "chained_groups.tsv", **HUMAN)
    for answer in (repo.ionmap("P00025", peptides=9), in_view(repo, "P00025"), repo.peptides("P00025")):
        assert set(answer["sequence"]) == {"DDAGELVK", "DDDGELVK", "DDEGELVK"}
        assert not answer["is_proteotypic"].any()


def test_maps_hold_only_what_the_report_lists(timstof):
    report = pd.read_csv(real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), sep="\t")
    owners = report.groupby("Stripped.Sequence")["Protein.Ids"].agg(lambda listed: set(";".join(listed).split(";")))
    maps = timstof.ionmap("Q14568", "P08238", "P07900", peptides=50)
    assert set(maps["protein"]) >= {"Q14568", "P08238", "P07900"}
    view = timstof.sql("SELECT DISTINCT protein_group AS protein, sequence, is_proteotypic FROM ion_maps")
    for row in pd.concat([maps, view]).itertuples():
        assert set(row.protein.split(";")) <= owners[row.sequence]
        assert row.is_proteotypic == (set(row.protein.split(";")) == owners[row.sequence])


def test_other_runs_and_fasta_files_of_the_organism_make_a_peptide_shared(repo, tmp_path):
    def proteotypic():
        answers = (repo.ionmap("P1", run="a"), in_view(repo, "P1"), repo.peptides("P1", relatives=False))
        answers += (repo.ionmap(peptide=PEPTIDES, run="a"),)
        (agreed,) = {frozenset(answer.loc[answer["is_proteotypic"], "sequence"]) for answer in answers}
        return agreed

    def load_fasta(accession, taxon_id):
        file = tmp_path / "a.fasta"
        file.write_text(f">sp|{accession}|X{taxon_id}_TEST x OX={taxon_id}\nMKYLYELARGG\n")
        repo.reference_load(file)

    upload(repo, tmp_path, {"a": "P1"})
    upload(repo, tmp_path, {"mouse": "M1"}, organism="mouse")
    load_fasta("M2", 10090)
    assert proteotypic() == set(PEPTIDES)
    upload(repo, tmp_path, {"b": "P2"}, PEPTIDES[:1])
    assert proteotypic() == set(PEPTIDES[1:])
    load_fasta("P3", 9606)
    assert proteotypic() == set(PEPTIDES[2:])


def test_other_spellings_are_included_or_named(repo, tmp_path):
    upload(repo, tmp_path, SPELLINGS)
    apart = r"CON__P02768 \(1 run.*CON__P02768-1 \(1 run.*Cont_P02768 .*P02768-1 .*P02768ups"
    for name in ("P02768", "albu_human"):
        for ask in (repo.abundance, repo.ionmap, repo.peptides, lambda protein: repo.stoichiometry(protein, "P02787")):
            with pytest.warns(ionrepo.IonrepoWarning, match=apart):
                assert ask(name)["n_runs"].iloc[0] == 4
    assert repo.ionmap("P02768")["is_proteotypic"].all()
    assert set(in_view(repo, "P02768")["n_runs"]) == {4}


def test_a_protein_that_has_only_another_spelling_is_pointed_to(repo, tmp_path):
    upload(repo, tmp_path, {"a": "P02768ups"})
    with pytest.raises(ionrepo.NotFoundError, match="stored as P02768ups"):
        repo.abundance("P02768")


def test_a_protein_listed_under_both_names_is_no_contaminant_of_its_own_organism(repo, tmp_path):
    upload(repo, tmp_path, {"both": SPELLINGS["both"], "con": SPELLINGS["con"]})
    upload(repo, tmp_path, {"mouse": SPELLINGS["both"]}, organism="mouse")
    (tmp_path / "a.fasta").write_text(">sp|P02768|ALBU_HUMAN Albumin OX=9606\nMKYLYEIARGG\n")
    repo.reference_load(tmp_path / "a.fasta")
    shares = dict(repo.sql("SELECT run, contaminant_share FROM run_qc").values)
    assert shares == pytest.approx({"both": 0, "con": 0.5, "mouse": 0.5})
    assert set(repo.sql("SELECT run FROM proteins WHERE is_contaminant")["run"]) == {"con", "mouse"}


@pytest.mark.slow
def test_a_fasta_with_other_accessions_is_pointed_out(repo):
    runs = sorted(real("plgs/peptide/synapterdata").iterdir())
    fasta = real("reference/fasta/REF_EColi_K12_UPS1_combined.fasta")
    coli = {"organism": 562, "tissue": "unknown"}
    repo.upload(runs[0], **coli)
    with pytest.warns(ionrepo.IonrepoWarning, match="other accessions.*refresh.*fasta"):
        repo.reference_load(fasta, real("reference/complexes/83333.tsv"))
    with pytest.warns(ionrepo.IonrepoWarning, match="other accessions.*refresh.*fasta"):
        repo.upload(runs[1], **coli)
    with pytest.raises(ionrepo.NotFoundError, match=r"refresh.*fasta"):
        repo.stoichiometry(complex="CPX-4022")
    repo.refresh(fasta=fasta)
    assert repo.stoichiometry(complex="CPX-4022")["is_seen"].sum() >= 5
    with warnings.catch_warnings(action="error", category=ionrepo.IonrepoWarning):
        repo.reference_load(fasta)


def test_a_map_has_theoretical_mz_where_none_was_reported(repo, tmp_path):
    upload(repo, tmp_path, {"a": "P1"}, ["AAGSELVK"])
    y4 = repo.ionmap("P1").set_index("ion").loc["y4"]
    assert (y4.fragment_mz, y4.precursor_mz) == pytest.approx((488.3079, 387.7214), abs=1e-3)


def test_many_maps_and_transitions_have_the_peptides_of_ionmap(timstof, tmp_path):
    groups = timstof.sql("SELECT protein_group FROM proteins WHERE n_peptides > 8 GROUP BY 1 ORDER BY 1 LIMIT 40")
    names = [name for name in groups["protein_group"] if ";" not in name]
    single = timstof.ionmap(names)
    key = ["peptidoform", "charge", "ion"]
    timstof.export_transitions(tmp_path / "a.tsv", names, format="openswath")
    assert set(pd.read_csv(tmp_path / "a.tsv", sep="\t")["PeptideSequence"]) == set(single["sequence"])
    with timstof._asking({}) as (db, run_ids), scanning(db, 1, None, no_progress) as scan:
        proteins = [tuple(protein.group_ids) for protein in seen_proteins(db, names, run_ids).proteins]
        table = MapTable(scan, run_ids, MapOptions())
        table.add(proteins)
    proteotypic = set(map(tuple, single.query("is_proteotypic")[key].values))
    assert len(proteotypic) > 100
    assert proteotypic <= set(map(tuple, table.ions(proteins)[key].values))
