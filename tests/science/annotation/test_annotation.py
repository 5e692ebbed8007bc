import json
import re
from dataclasses import replace

import mzpaf
import numpy as np
import pytest
from pyteomics.mass import calculate_mass, fast_mass

import ionrepo
from ionrepo import Repository
from ionrepo.loaders.scans.rule_tables import built_in
from ionrepo.science.annotation.false_annotations import Donors, insertion_test
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.spectra.scans import Scan, Tolerance
from support import command
from support.shared import real

WATER = calculate_mass(formula="H2O")


def ion(part, kind="y", charge=1):
    return fast_mass(part, ion_type=kind, charge=charge)


def names(peptide, *peaks, **options):
    """Return the peaks' names, with ? for none. A peak is its m/z, or its m/z and an intensity other than 100."""
    pairs = [peak if isinstance(peak, tuple) else (peak, 100) for peak in peaks]
    table = Repository.annotate(peptide, pairs, **options).set_index("mz")
    return table["ion"].fillna("?")[[mz for mz, _ in pairs]].tolist()


def test_each_kind_of_ion():
    y4 = ion("TIDK")
    peak_by_name = {
        "y4": y4,
        "y4+i": (y4 + 1.00335, 25),
        "y4-H2O": y4 - WATER,
        "y5": ion("PTIDK"),
        "y6^2": ion("FPTIDK", charge=2),
        "b2": ion("AW", "b"),
        "a2": ion("AW", "a"),
        "IF": 120.0808,
        "m4:5": ion("PT", "b"),
        "m4:5-CO": ion("PT", "a"),
        "p^2": ion("AWFPTIDK", "M", 2),
        "f{C9H8N}": 130.0651,
        "?": 333.3333,
    }
    assert names("AWFPTIDK/2", *peak_by_name.values()) == list(peak_by_name)


def test_a_loss_needs_its_parent_and_its_residue():
    b3 = ion("AVG", "b")
    b4 = ion("AVGS", "b")
    assert names("AVGSFK/2", b4, b4 - WATER, b4 - 2 * WATER) == ["b4", "b4-H2O", "?"]  # one serine, one water
    assert names("AVGSFK/2", b4 - WATER) == ["?"]
    assert names("AVGSFK/2", b3, b3 - WATER) == ["b3", "?"]
    assert names("AVGSFK/2", ion("GS", "b")) == ["?"]
    assert names("AVGSFK/2", b4, (b4 + 1.00335, 500)) == ["b4", "?"]


def test_modifications():
    y3 = ion("SMK") + 79.96633 + 15.99491
    assert names("AVS[Phospho]M[Oxidation]K/2", y3, y3 - 97.9769, y3 - 63.9983) == ["y3", "y3-H3PO4", "y3-CH4OS"]
    assert names("AVSMK/2", ion("SMK"), ion("SMK") - 63.9983, ion("A", "b"), ion("A", "c")) == ["y3", "?", "?", "?"]
    assert names("[Acetyl]-AQC[Carbamidomethyl]K/2", ion("A", "b") + 42.0106, ion("A", "c") + 42.0106, 133.043) == [
        "b1",
        "c1",
        "IC[Carbamidomethyl]",
    ]


def test_errors_alternatives_and_explained_intensity():
    table = Repository.annotate("GAFGAK/2", [(ion("GA", "b") * 1.000005, 30), (ion("GAK"), 50), (700.0, 20)])
    assert table["mzpaf"].tolist() == ["b2/5.0ppm,m4:5/5.0ppm", "y3/0.0ppm", "?"]
    assert table.loc[0, ["alternatives", "explained_share", "by_share"]].tolist() == ["m4:5", 0.8, 0.8]
    assert names("GAFGAK/2", ion("GAK") + 0.3) == ["?"]
    assert names("GAFGAK/2", ion("GAK") + 0.3, tolerance="0.5 Da") == ["y3"]


def test_a_user_adds_and_turns_off_rules(tmp_path):
    rules = tmp_path / "rules.tsv"
    rules.write_text("100\tz\r\n0\t-H2O\ty\r\n70\t-C2H6\ty\tV\r\n")
    peaks = ion("VSK"), ion("VSK") - WATER, ion("VSK") - 30.04695, ion("VSK", "z-dot")
    assert names("AGVSK/2", *peaks) == ["y3", "y3-H2O", "?", "?"]
    assert names("AGVSK/2", *peaks, rules=rules) == ["y3", "?", "y3-C2H6", "z3"]
    rules.write_text("# mine\n70\t-H2Q\ty\n")
    with pytest.raises(ionrepo.InputError, match=r"rules\.tsv, row 2: '-H2Q' is not"):
        names("AGVSK/2", *peaks, rules=rules)


def test_inserted_peaks_are_counted():
    scan = Scan(1, np.array([100.0, 1500.0]), np.ones(2))
    random = np.random.default_rng(0)
    donors = Donors.simulated()

    def trial(named_peaks, donors=donors):
        return insertion_test(scan, "K", donors, named_peaks, Tolerance(ppm=20), random)

    assert trial(lambda spiked: range(len(spiked.mz))) == (10, 10)
    assert trial(lambda _: [0, 5, 11]) == (1, 10)  # the first and the last peak are the scan's
    of_same_peptide = replace(donors, sequence=np.full(len(donors.mz), "K"))
    assert trial(lambda _: [], of_same_peptide) == (0, 0)


def test_reporters_have_the_standards_masses():
    reference = json.loads(real("libraries/mzpaf/reference_molecules.json").read_text())
    reporters = {rule.name[2:-1]: rule.mass + PROTON for rule in built_in().all if rule.name.startswith("r[")}
    assert len(reporters) > 10
    assert reporters == pytest.approx({name: reference[name]["ion_mz"] for name in reporters}, rel=6e-6)


def test_the_standards_example_agrees_and_its_parser_reads_our_names():
    file = real("libraries/mzpaf/Example2_ManyInternalFragments.txt")
    table = Repository.annotate("VLHPLEGAVVIIFK/2", file)
    theirs = [row.split()[3].split("/")[0] for row in file.read_text().splitlines()[1:]]
    backbone = [
        (name, ours) for name, ours in zip(theirs, table["ion"], strict=True) if re.fullmatch(r"[by]\d+(\^2)?", name)
    ]
    assert len(backbone) > 20
    assert [name for name, ours in backbone if name != ours] == []
    named = table.dropna(subset="ion")
    n_parsed = [len(mzpaf.parse_annotation(text)) for text in named["mzpaf"]]
    assert n_parsed == (named["mzpaf"].str.count(",") + 1).tolist()


@pytest.mark.parametrize(
    ("folder", "identifications"),
    [
        ("k13", "dda/metamorpheus_k13/K13_slice_msms.txt"),
        ("k13", "spectra/k13/MsMsids.psmtsv"),
        ("ms2rescore_hct116", "dda/ms2rescore/msms_sample.txt"),
        ("proteometools", "spectra/proteometools/01625b_GA1-TUM_first_pool_1_01_01-2xIT_2xHCD-1h-R1.pep.xml"),
    ],
)
def test_real_runs(folder, identifications):
    table = Repository.annotate_runs(real(f"spectra/{folder}"), identifications=real(identifications))
    assert len(table) > 20
    assert table["explained_share"].median() > table["by_share"].median() + 0.2 > 0.35
    assert 0 < table["false_annotation_rate"][0] < 0.07  # a few hundred trials; the benchmark makes more


def test_the_command_draws_a_scan_and_warns_of_a_wrong_peptide(tmp_path):
    run = real("spectra/k13/K13_02ng_1min_frac1.mzML")
    messages = command.run("annotate", "AAATAEEPDPK", run, "--scan", 6762, "-o", tmp_path / "a.svg").stderr
    assert "Explained intensity" in messages and "Warning" not in messages
    assert ">y8<" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    with pytest.warns(ionrepo.IonrepoWarning, match="the scan's precursor is 550.2"):
        Repository.annotate("AAATAEEPDPR", run, scan=6762)
