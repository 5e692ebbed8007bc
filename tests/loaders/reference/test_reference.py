import functools
import gzip
import hashlib
import http.server
import io
import tarfile
import threading

import pytest

import ionrepo
from support import command
from support.shared import real
from support.tables import MOUSE, spectrum, study, write

FASTA = """\
>sp|A1|ONE_MOUSE First protein OS=Mus musculus OX=10090 GN=One PE=1
MAAAKPEPT
IDEKGGGK
>sp|B1|TWO_MOUSE Second protein OX=10090 GN=Two
MDDDKPEPTLDEK
>tr|C1|ONE_RAT First protein OX=10116 GN=One
MAAAKPEPTIDEKGGGK*
>rev_sp|A1|ONE_MOUSE
KAAAKEDITPEP
"""
GMT = "Glycolysis\tR-HSA-70171\tONE\tTWO\n"


@pytest.fixture
def fasta(tmp_path):
    (tmp_path / "small.fasta").write_text(FASTA)
    return tmp_path / "small.fasta"


@pytest.fixture
def report(tmp_path):
    intensities = {"AAAK": 30, "DDDK": 10, "PEPTIDEK": 80, "WWWK": 5}
    rows = []
    for peptide, intensity in intensities.items():
        rows += spectrum(protein="X", peptide=peptide, ions={"y3": intensity})
    return write(tmp_path / "a.tsv", rows)


def test_an_uploads_fasta_gives_peptides_all_their_proteins(repo, report, fasta):
    with pytest.warns(ionrepo.IonrepoWarning, match="not in the FASTA"):
        repo.upload(report, **MOUSE, fasta=fasta, standard="two_mouse=3")
    proteins = repo.sql("SELECT protein_group, genes, hi3, amount_fmol FROM proteins ORDER BY 1")
    assert proteins.values.tolist() == [
        ["A1;C1", "One", 45, 9],
        ["B1", "Two", 15, 3],
        ["X", pytest.approx(float("nan"), nan_ok=True), 5, 1],
    ]


@pytest.mark.parametrize("fasta_first", [True, False])
def test_peptides_get_their_positions_whichever_comes_first(repo, report, fasta, fasta_first):
    steps = [lambda: repo.reference_load(fasta), lambda: repo.upload(report, **MOUSE)]
    for step in steps if fasta_first else steps[::-1]:
        step()
    positions = repo.sql(
        "SELECT accession, first_residue, last_residue FROM peptide_positions WHERE sequence = 'PEPTIDEK' ORDER BY 1"
    )
    assert positions.values.tolist() == [["A1", 6, 13], ["B1", 6, 13], ["C1", 6, 13]]


def test_the_wrong_fasta_is_refused(repo, tmp_path, fasta):
    with pytest.raises(ionrepo.InputError, match="right FASTA"):
        repo.upload(write(tmp_path / "a.tsv", spectrum(peptide="WWWK")), **MOUSE, fasta=fasta)


def test_identical_sequences_and_genes_are_found_across_species(repo, fasta, tmp_path):
    (tmp_path / "ids").write_text(
        "P00001\tUniProtKB-ID\tX_HUMAN\nP00001\tUniParc\tUPI0000000001\nQ00002\tUniParc\tUPI0000000001\n"
    )
    repo.reference_load(fasta, tmp_path / "ids")
    twins = repo.reference_show("a1")
    assert twins[["accession", "organism"]].values.tolist() == [["A1", "Mus musculus"], ["C1", "Rattus norvegicus"]]
    assert set(twins["checksum"]) == {hashlib.md5(b"MAAAKPEPTIDEKGGGK").hexdigest().upper()}
    assert repo.reference_show("ONE")["accession"].tolist() == ["A1", "C1"]
    assert repo.reference_show("x_human")["accession"].tolist() == ["P00001", "Q00002"]


def test_listed_contaminants_are_marked_and_never_companions(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(n_proteins=3, shared=False).replace({"P1": "sp|P1|TRYP_PIG"})), **MOUSE)
    repo.reference_load(real("reference/fasta/crap.fasta"), contaminants=True)
    assert repo.sql("SELECT DISTINCT protein_group FROM proteins WHERE is_contaminant").iloc[:, 0].tolist() == ["P1"]
    assert repo.ionmap("P0", companions=2)["protein"].unique().tolist() == ["P0", "P2"]


def test_the_ontology_and_the_taxonomy_add_names_and_parents(repo, tmp_path):
    repo.reference_load(real("reference/ontology/bto.obo"), real("reference/taxonomy/taxdmp.zip"))
    for run, tissue in {"a": "dentate gyrus", "b": "serum", "c": "HeLa", "d": "hepatic stellate cell"}.items():
        repo.upload(write(tmp_path / "a.tsv", spectrum(run)), organism="Lactobacillus casei", tissue=tissue)
    assert repo.runs(tissue="brain", organism="Firmicutes")["run"].tolist() == ["a"]
    assert repo.runs(tissue=["plasma", "uterus"]).empty
    assert repo.runs(organism="Eukaryota").empty


def test_the_taxonomy_as_a_tar_file(repo, tmp_path):
    with tarfile.open(tmp_path / "taxdump.tar.gz", "w:gz") as archive:
        line = b"9739\t|\tTursiops truncatus\t|\t\t|\tscientific name\t|\n"
        member = tarfile.TarInfo("names.dmp")
        member.size = len(line)
        archive.addfile(member, io.BytesIO(line))
    assert repo.reference_load(tmp_path / "taxdump.tar.gz")["n_entries"].tolist() == [1]
    repo.upload(write(tmp_path / "a.tsv", spectrum()), organism="tursiops truncatus", tissue="liver")
    assert repo.sql("SELECT organism, taxon_id FROM runs").values.tolist() == [["Tursiops truncatus", 9739]]


@pytest.mark.parametrize(
    ("name", "query", "expected"),
    [
        (
            "complexes/83333.tsv",
            "SELECT member, copies FROM complexes WHERE complex_id = 'CPX-28'",
            [["P76052", 1], ["P77357", 1]],
        ),
        (
            "complexes/ComplexPortal_yeast.json",
            "SELECT member, taxon_id FROM complexes WHERE complex_id = 'CPX-1249'",
            [["P32598", 559292], ["P36047", 559292]],
        ),
        ("pathways/ReactomePathways.gmt", "SELECT count(*) FROM pathways WHERE pathway_id = 'R-HSA-73843'", [[3]]),
        (
            "pathways/uniprot2reactome.txt",
            "SELECT pathway_id FROM pathways WHERE member = 'A0JMA1'",
            [["R-XTR-380270"]],
        ),
        (
            "idmapping/idmapping.dat",
            "SELECT uniparc, taxon_id FROM protein_entries WHERE accession = 'Q6GZX4'",
            [["UPI00003B0FD4", 654924]],
        ),
        (
            "idmapping/UniProt_idmapping_selected.tab",
            "SELECT uniparc, taxon_id FROM protein_entries WHERE entry_name = '108_SOLLC'",
            [["UPI0000124DB8", 4081]],
        ),
        (
            "fasta/UP000002311_559292.fasta.gz",
            "SELECT gene, length FROM protein_entries WHERE accession = 'P00924'",
            [["ENO1", 437]],
        ),
        (
            "fasta/REF_EColi_K12_UPS1_combined.fasta",
            "SELECT entry_name FROM protein_entries WHERE accession = 'P01579ups'",
            [["IFNG_HUMAN_UPS"]],
        ),
    ],
)
def test_real_reference_files_load_and_load_again(repo, name, query, expected):
    for _ in range(2):
        repo.reference_load(real(f"reference/{name}"))
        assert sorted(repo.sql(query).values.tolist()) == expected
    assert len(repo.reference_list()) == 1


def test_other_files_are_refused(repo, report):
    with pytest.raises(ionrepo.InputError, match="not reference data"):
        repo.reference_load(report)
    with pytest.raises(ionrepo.InputError, match="not the BRENDA"):
        repo.reference_load(real("reference/ontology/psi-ms.obo"))


def test_fetch_from_a_local_mirror(repo, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "10090.fasta.gz").write_bytes(gzip.compress(FASTA.encode()))
    (tmp_path / "ReactomePathways.gmt.zip").write_text(GMT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        mirror = f"http://127.0.0.1:{server.server_port}"
        try:
            loaded = command.ask(
                "reference", "fetch", "fasta", "pathways", "--organism", "mouse", "--mirror", mirror, "--db", repo.url
            )
            with pytest.raises(ionrepo.InputError, match=r"Cannot download .*/bto\.obo"):
                repo.reference_fetch("tissues", mirror=mirror)
        finally:
            server.shutdown()
    assert [row["n_entries"] for row in loaded] == [3, 1]
