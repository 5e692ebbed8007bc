"""Files that hold no fragment measurements are named for what they are."""

import pytest

from ionrepo import InputError
from ionrepo.loaders.reading.discovery import discover
from support.shared import real
from support.tables import spectrum, write

XML = '<?xml version="1.0"?>\n<?xml-stylesheet href="a.xsl"?>\n<!-- made by > a tool -->\n'
FILES = [
    (f'{XML}<msms_pipeline_analysis date="x">', "is pepXML.*Skyline"),
    (f"{XML}<indexedmzML>", r"is mzML.*with `search\(\)`"),
    (f"{XML}<TraML>", "TargetedFileConverter"),
    ("<thing>1</thing>", r"is XML \(<thing>\)"),
    ("<!DOCTYPE html>\n<html>", "web page"),
    ("BEGIN IONS\r\n100 1\r\nEND IONS\r\n", "is MGF"),
    (">sp|P1|ONE a, b\r\nMKVLA\r\n", "FASTA.*with `fasta`"),
    ('{\n "run": "a", "charge": 2}', "is JSON"),
    ("scannum\tcharge\thit_rank\tpeptide\tprotein\thyperscore\n", "MSFragger"),
    ('"Annotated Sequence"\t"Master Protein Accessions"\t"Charge"\n', "Proteome Discoverer"),
    ("PSMId\tscore\tq-value\tposterior_error_prob\tpeptide\tproteinIds\n", "Percolator result"),
    ("SpecId\tLabel\tScanNr\tPeptide\tProteins\n", "Percolator's input"),
    ("Fragment Key\tProtein\tPeptide\tFragment\tFragMz\ta_RT\ta_Intensity\n", "DIA-Umpire"),
    ("peptide\tfilename\tcharge\trt\tsage_discriminant_score\n", "Sage.*--annotate-matches"),
    ("PG.ProteinGroups\t[1] a.raw.PG.Quantity\n", "Spectronaut pivot"),
    ("filename,charge,RT,decoy,mz\n", "is in no format"),
    ("filename,Charge,FullPeptideName,m_score\n", "OpenSWATH.*lacks"),
]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("casanovo.mztab", "is mzTab.*export"),
        ("fragpipe_psm.tsv", "FragPipe.*report.tsv"),
        ("peaks_dia_features.csv", "PEAKS.*Export"),
        ("spectronaut_pivot.tsv", "Spectronaut pivot.*F.PeakArea"),
        ("yeast.mzID", "is mzIdentML.*export"),
    ],
)
def test_real_files_are_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        discover([real(f"unreadable/{name}")], tmp_path)


@pytest.mark.parametrize(("text", "message"), FILES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_are_named_by_their_content(tmp_path, text, message, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match=message):
        discover([tmp_path / "a.txt"], tmp_path)


def test_in_a_folder_they_are_passed_over(tmp_path):
    foreign_files = FILES[:-1]  # the last is nearly a result, and is refused even in a folder
    for number, (text, _) in enumerate(foreign_files):
        (tmp_path / f"{number}.txt").write_text(text)
    write(tmp_path / "results.tsv", spectrum())
    discovery = discover([tmp_path], tmp_path)
    assert [result.source.name for result in discovery.results] == ["results.tsv"]
    assert len(discovery.passed_over) == len(foreign_files)
