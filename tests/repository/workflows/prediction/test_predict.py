import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.prediction import neighbours, network
from ionrepo.science.prediction.ladders import Example
from ionrepo.science.prediction.model import Model, cross_validate
from support import command
from support.shared import real
from support.spectra import elution, fragmentation, holdout_split, library_rows, peptides, write_fasta
from support.tables import MOUSE, study, write

KNOWN = peptides(300)
UNSEEN = peptides(10, seed=1)


@pytest.fixture(scope="module")
def trained(loaded, tmp_path_factory):
    """A repository of simulated spectra, and its saved model."""
    folder = tmp_path_factory.mktemp("predict")
    repo = loaded(write(folder / "a.tsv", library_rows(KNOWN)), **MOUSE)
    repo.predict(save_model=folder / "model.npz")
    return repo, folder / "model.npz"


def test_the_repositorys_own_fragmentation_and_elution_are_learned(trained):
    repo, model = trained
    table = pd.DataFrame(command.ask("predict", *UNSEEN, "--charge", 2, "--model", model, "--db", repo.url))
    assert set(table["peptidoform"]) == set(UNSEEN)
    for sequence, ions in table.groupby("peptidoform"):
        predicted = ions.set_index("ion")["intensity"]
        truth = pd.Series(fragmentation(sequence))
        assert (predicted * truth).sum() / np.linalg.norm(predicted) / np.linalg.norm(truth) > 0.95
    times = table.drop_duplicates("sequence")
    assert np.corrcoef(times["rt_std"], times["sequence"].map(elution))[0, 1] > 0.99
    assert table["is_predicted"].all() and table["confidence"].min() > 0.8


def test_no_confidence_in_what_was_never_seen(trained):
    repo, model = trained
    with pytest.warns(ionrepo.IonrepoWarning, match="saw no peptide with"):
        assert set(repo.predict("ADEFGHLNQK/4", "ADEFGS[Phospho]LNQK/2", model=model)["confidence"]) == {0}


def test_too_little_data(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study()), **MOUSE)
    with pytest.raises(ionrepo.NotFoundError, match=r"40 sequences .* 200 are needed"):
        repo.evaluate_predictions()


def test_a_model_is_plain_arrays_and_a_pickle_is_refused(trained, tmp_path):
    repo, model = trained
    with zipfile.ZipFile(model) as archive:
        assert not any(np.load(archive.open(name), allow_pickle=False).dtype.hasobject for name in archive.namelist())
    (tmp_path / "bad").write_bytes(pickle.dumps({"format": 1}))
    with pytest.raises(ionrepo.InputError, match="is not a model"):
        repo.predict("PEPTIDEK/2", model=tmp_path / "bad")


def cosines(predictions, examples):
    pairs = zip(predictions, examples, strict=True)
    return np.array([np.vdot(prediction.ladder, example.ladder) for prediction, example in pairs])


def test_cross_validation_never_sees_the_tested_sequence(trained):
    """Each spectrum is one random ion, which only the peptide's twin with I for L could give away."""
    random = np.random.default_rng(0)
    examples = []
    for sequence in KNOWN:
        ladder = np.zeros((len(sequence) - 1, 4))
        ladder.flat[random.integers(ladder.size)] = 1
        examples += [Example(parse_peptide(twin), 2, ladder) for twin in (sequence, sequence.replace("L", "I"))]
    assert cosines(cross_validate(examples, "neighbours", lambda *_: None), examples).mean() < 0.2
    summary = trained[0].evaluate_predictions(method="neighbours").iloc[0]
    assert summary["n_precursors"] == 300
    assert summary["cosine_mean"] > 0.7
    assert summary["rt_error_median"] < summary["rt_error_median_by_hydrophobicity"] / 2


@pytest.mark.parametrize("ending", [".tsv", ".msp", ".mzSpecLib.txt"])
def test_a_hybrid_library_marks_predictions_which_never_teach(trained, repo, tmp_path, ending):
    source, model = trained
    fasta = write_fasta(tmp_path / "a.fasta", KNOWN[:5] + UNSEEN)
    file = tmp_path / f"hybrid{ending}"
    summary = source.export_library(file, fill_from=fasta, model=model, missed_cleavages=0).iloc[0]
    assert (summary["n_precursors"], summary["n_predicted"]) == (310, 10)  # charge 3 was never seen
    repo.upload(file, library=True)
    assert set(repo.sql("SELECT sequence FROM reference_spectra WHERE is_predicted")["sequence"]) == set(UNSEEN)
    assert repo.evaluate_predictions(method="neighbours")["n_precursors"][0] == 300


def test_a_map_is_completed(trained, repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", library_rows(KNOWN[:2])), **MOUSE)
    shared = UNSEEN[0]
    repo.reference_load(write_fasta(tmp_path / "a.fasta", KNOWN[:2] + UNSEEN[:3] + [shared, *UNSEEN[5:9]]))
    with pytest.warns(ionrepo.IonrepoWarning, match="P0 cannot fill, from measurements alone, a map of 5 peptides"):
        table = repo.ionmap("P0", "P1", peptides=5, model=trained[1], predict=True, output=tmp_path / "map.svg")
    measured = table[~table["is_predicted"]]
    predicted = table[table["is_predicted"]]
    assert set(measured["sequence"]) == set(KNOWN[:2])
    assert set(predicted["sequence"]) == {*UNSEEN[1:3], *UNSEEN[5:9]}
    assert predicted["f2_mean"].isna().all() and not predicted["n_runs"].any()
    assert list(table.columns[-2:]) == ["theoretical_precursor_mz", "theoretical_fragment_mz"]
    assert table["theoretical_precursor_mz"].tolist() == pytest.approx(table["precursor_mz"].tolist())
    assert table["theoretical_fragment_mz"].tolist() == pytest.approx(table["fragment_mz"].tolist())
    assert "predicted, confidence" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert (
        "PREDICTED"
        in command.run("ionmap", "--peptide", shared, "--predict", "--model", trained[1], "--db", repo.url).stdout
    )


def test_a_maps_peptides_are_predicted_in_the_same_order_in_every_process(trained, repo, tmp_path, monkeypatch):
    batches = []

    def recording(model, precursors, predict=network.predict):
        batches.append([f"{peptide.proforma}/{charge}" for peptide, charge in precursors])
        return predict(model, precursors)

    fasta = tmp_path / "a.fasta"
    fasta.write_text(f">P0\n{''.join(UNSEEN)}\n")
    repo.reference_load(fasta)
    monkeypatch.setattr(network, "predict", recording)
    repo.ionmap("P0", model=trained[1], predict=True)
    assert len(batches[-1]) >= len(UNSEEN)
    assert batches[-1] == sorted(batches[-1])


@pytest.mark.slow
def test_real_spectra(monkeypatch):
    learned, tested = holdout_split(real("libraries/deepphospho"))

    def cosines_by_confidence(method):
        model = Model.train(learned, method, lambda *_: None)
        predictions = list(model.predict([example.precursor for example in tested]))
        return cosines(predictions, tested)[np.argsort([prediction.confidence for prediction in predictions])]

    monkeypatch.setattr(network, "_EPOCHS", 10)
    of_network = cosines_by_confidence("network")
    of_neighbours = cosines_by_confidence("neighbours")
    monkeypatch.setattr(neighbours, "_FEWEST_FOR_SVM", len(learned))
    of_hamming_distance = cosines_by_confidence("neighbours")
    assert of_network.mean() > 0.91 > of_neighbours.mean() > of_hamming_distance.mean()
    assert of_hamming_distance.mean() == pytest.approx(0.756, abs=0.002)
    for reached in (of_network, of_neighbours):
        assert reached[:200].mean() < reached[200:400].mean() < reached[400:].mean()
