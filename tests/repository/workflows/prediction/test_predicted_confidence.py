"""A model's confidence, against simulated runs of its own instrument and of another."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.prediction import network
from support.spectra import fragmentation, peaks_of, peptides, write_fasta, write_mgf
from support.tables import MOUSE, diann_row, spectrum, write

KNOWN = peptides(300)
OTHERS = peptides(120, seed=2)
UNSEEN = peptides(40, seed=1)


def trap(sequence):
    """Another instrument, whose b ions are twice as high as its y ions."""
    return {ion: height * (6 if ion[0] == "b" else 1) for ion, height in fragmentation(sequence).items()}


def upload(repo, folder, name, sequences, rule):
    """Upload a simulated run whose instrument has this name, and fragments peptides by this rule."""
    rows = []
    for number, sequence in enumerate(sequences):
        rows += spectrum(name, f"P{number // 5}", sequence, 2, rule(sequence))
    repo.upload(write(folder / f"{name}.tsv", rows), instrument=name, experiment=f"{name} study", **MOUSE)


def predict(repo, rule, **options):
    """Return the mean stated confidence of new peptides, the cosine that they reach with the rule, and the warnings."""
    with collecting_warnings() as warned:
        table = repo.predict(UNSEEN, charges=[2], **options)
    cosines = []
    for sequence, ions in table.groupby("sequence"):
        predicted = ions.set_index("ion")["intensity"]
        truth = pd.Series(rule(sequence))
        cosines.append((predicted * truth).sum() / np.linalg.norm(predicted) / np.linalg.norm(truth))
    return table.groupby("sequence")["confidence"].first().mean(), np.mean(cosines), " ".join(warned)


def rewritten(model, file, without=(), **changes):
    """Write a copy of a model's file, without some of its arrays and with others changed."""
    with np.load(model) as stored:
        np.savez(file, **{name: array for name, array in stored.items() if name not in without} | changes)
    return file


@pytest.fixture(scope="module", autouse=True)
def _short_training():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(network, "_FEWEST_STEPS", 150)
        patch.setattr(network, "_EPOCHS", 10)
        yield


@pytest.fixture(scope="module")
def source(loaded, tmp_path_factory, _short_training):
    """A folder with the model of a simulated run, and its spectra as a library."""
    folder = tmp_path_factory.mktemp("confidence")
    repo = loaded()
    upload(repo, folder, "beam", KNOWN, fragmentation)
    repo.predict(save_model=folder / "model.npz")
    repo.export_library(folder / "reference.tsv", estimate_rt=True)
    return folder


@pytest.fixture
def model(source):
    return source / "model.npz"


def test_a_saved_model_says_what_it_learned_from(model, repo):
    stated, reached, warned = predict(repo, fragmentation, model=model)
    assert stated == pytest.approx(reached, abs=0.02)
    assert "learned from 300 spectra of experiment beam study (beam, plain, 1 run)" in warned
    assert "unchecked, as no run is selected. Its confidence holds only for beam;" in warned


def test_it_is_recalibrated_on_another_instrument_and_can_be_saved_so(model, repo, loaded, tmp_path):
    upload(repo, tmp_path, "trap", OTHERS, trap)
    stated, reached, warned = predict(repo, trap, model=model, save_model=tmp_path / "trap.npz")
    assert reached < 0.8 and stated == pytest.approx(reached, abs=0.02)
    before, measured = re.search(r"confidence of (\S+) and reached a cosine of (\S+)\. It was recal", warned).groups()
    assert float(before) > 0.9 and float(measured) == pytest.approx(reached, abs=0.03)
    for where in (loaded(), repo):
        again, _, warned = predict(where, trap, model=tmp_path / "trap.npz")
        assert again == pytest.approx(stated) and "beam study" in warned and "holds only for trap;" in warned


def test_too_few_spectra_give_a_warning_with_the_figure(model, repo, tmp_path):
    upload(repo, tmp_path, "trap", OTHERS[:12], trap)
    stated, reached, warned = predict(repo, trap, model=model)
    assert stated > 0.9 and "On 12 of" in warned and "NOT recalibrated" in warned and "holds only for beam;" in warned
    assert float(re.search(r"cosine of (\S+)\. ", warned)[1]) == pytest.approx(reached, abs=0.05)


def test_learned_peptides_do_not_flatter_it(repo, tmp_path):
    """Spectra of pure noise can be remembered, but not predicted."""

    def noise(sequence):
        random = np.random.default_rng(list(sequence.encode()))
        return {ion: random.lognormal(5, 2) for ion in fragmentation(sequence)}

    upload(repo, tmp_path, "noise", KNOWN, noise)
    repo.predict(save_model=tmp_path / "model.npz", method="neighbours")
    stated, reached, warned = predict(repo, noise, model=tmp_path / "model.npz")
    assert reached < 0.45 and stated == pytest.approx(reached, abs=0.08) and "On 50 of" in warned


def test_a_library_with_a_few_runs_is_calibrated_for_the_runs(source, repo, tmp_path):
    repo.upload(source / "reference.tsv", library=True, instrument="beam")
    upload(repo, tmp_path, "trap", OTHERS[:70], trap)
    stated, reached, warned = predict(repo, trap)
    assert reached < 0.88 and stated == pytest.approx(reached, abs=0.04)
    assert re.search(r"300 spectra of library reference\S* \(beam, .*70 spectra of experiment trap study", warned)


def test_instruments_that_differ_are_named_and_can_be_selected(model, repo, tmp_path):
    rules = {"beam": fragmentation, "trap": trap}
    for name, rule in rules.items():
        upload(repo, tmp_path, name, OTHERS, rule)
    assert re.search(r"does not fit all .*\(beam.* reaches (0.9|1).*\(trap", predict(repo, trap, model=model)[2])
    for name, rule in rules.items():
        stated, reached, warned = predict(repo, rule, model=model, instrument=name)
        assert stated == pytest.approx(reached, abs=0.02) and "does not fit" not in warned


@pytest.mark.parametrize("silent", [(), ("y7", "y8")])
def test_what_dia_does_not_report_is_unknown_but_a_zero_is_absent(model, repo, tmp_path, silent):
    listed = ["y3", "y4", "y5", "b3", "y7", "y8"]
    rows = []
    expected = []
    for sequence in OTHERS:
        truth = pd.Series(fragmentation(sequence))[listed]
        mzs = dict(zip(*backbone_ions(parse_peptide(sequence), 1), strict=True))
        heights = truth.mask(truth.index.isin(silent), 0)
        names = "".join(f"{ion}^1/{mzs[ion]:.4f};" for ion in listed)
        rows.append(diann_row("a", sequence, Fragment_Info=names, Fragment_Quant_Raw=";".join(map(str, heights))))
        expected.append(np.linalg.norm(heights) / np.linalg.norm(truth))
    repo.upload(write(tmp_path / "report.tsv", rows), **MOUSE)
    stated, _, warned = predict(repo, fragmentation, model=model)
    assert stated == pytest.approx(np.mean(expected), abs=0.04) and "For 120 of them" in warned


def test_a_model_of_the_first_release_has_no_origin_and_is_only_lowered(model, repo, tmp_path):
    old = rewritten(model, tmp_path / "old.npz", ("origin", "learned", "recalibration"))
    assert "origin is unknown" in predict(repo, trap, model=old)[2]
    upload(repo, tmp_path, "trap", OTHERS, trap)
    upload(repo, tmp_path, "beam", KNOWN, fragmentation)
    stated, reached, _ = predict(repo, trap, model=old, instrument="trap")
    assert stated == pytest.approx(reached, abs=0.02)
    modest = rewritten(old, tmp_path / "modest.npz", confidence=np.array([0, 0, 0, 0, 0.6]))
    stated, _, warned = predict(repo, fragmentation, model=modest, instrument="beam")
    assert stated == pytest.approx(0.6) and "not recalibrated upwards" in warned


@pytest.mark.parametrize(
    "origin",
    [
        "{",
        "[1]",
        '{"learned_from": [1]}',
        json.dumps({"learned_from": [dict.fromkeys(["name", "instrument", "software", "n_runs", "n_spectra"])]}),
    ],
)
def test_a_damaged_origin(model, repo, tmp_path, origin):
    with pytest.raises(ionrepo.InputError, match="is damaged"):
        repo.predict("PEPTIDEK/2", model=rewritten(model, tmp_path / "bad.npz", origin=origin))


def test_every_use_of_a_confidence_is_checked_and_says_where_it_holds(model, repo, tmp_path):
    upload(repo, tmp_path, "trap", OTHERS, trap)
    fasta = write_fasta(tmp_path / "a.fasta", UNSEEN)
    picture = tmp_path / "a.svg"

    def warns_of_scope():
        return pytest.warns(ionrepo.IonrepoWarning, match="recalibrated on them. Its confidence holds only for trap")

    def predicted_map(peptide, **options):
        return repo.ionmap(peptide=peptide, min_confidence=0.3, **options)

    for ask in (repo.predict, predicted_map):
        with warns_of_scope():
            assert set(ask(f"{UNSEEN[0]}/2", model=model, output=picture)["confidence_holds_for"]) == {"trap"}
        assert "holds only for trap" in picture.read_text(encoding="utf-8")
        picture.unlink()
    with warns_of_scope():
        filled = repo.export_library(
            tmp_path / "b.tsv", fill_from=fasta, model=model, min_confidence=0.85, estimate_rt=True
        )
    assert filled["n_predicted"][0] == 0
    for name in ("c.tsv", "c.msp"):
        repo.export_library(tmp_path / name, fill_from=fasta, model=model, min_confidence=0.3, estimate_rt=True)
    assert set(pd.read_csv(tmp_path / "c.tsv", sep="\t").query("Confidence > 0")["ConfidenceHoldsFor"]) == {"trap"}
    assert ' ConfidenceHoldsFor="trap"' in (tmp_path / "c.msp").read_text(encoding="utf-8")
    random = np.random.default_rng(0)
    spectra = write_mgf(
        tmp_path / "a.mgf", [(mz(parse_peptide(peptide).mass, 2), 2, peaks_of(peptide, random)) for peptide in UNSEEN]
    )
    with warns_of_scope():
        repo.search(spectra, fasta=fasta, model=model)
