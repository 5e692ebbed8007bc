import pytest

from ionrepo.demo.simulate import simulate_study


def test_a_seed_gives_the_same_bytes(tmp_path):
    def files(name, seed):
        (tmp_path / name).mkdir()
        study = simulate_study(tmp_path / name, seed=seed, n_proteins=12, replicates=1, tissues=2)
        return [run.path.read_bytes() for run in study.runs]

    first = files("a", 1)
    assert len(first) == 5
    assert first == files("b", 1) != files("c", 2)


def test_isoforms_share_peptides_and_are_split_by_their_amounts(demo):
    repo, study = demo
    shared = repo.sql(
        "SELECT protein_group AS accession, tissue, run, sequence, segmented_intensity / intensity AS share "
        "FROM peptides JOIN runs USING (run_id, run) WHERE NOT is_proteotypic"
    ).merge(study.amounts)
    assert set(shared["gene"]) == set(study.isoform_genes)
    true = shared["fmol"] / shared.groupby(["run", "sequence"])["fmol"].transform("sum")
    assert (shared["share"] / true).median() == pytest.approx(1, abs=0.03)
    assert (shared["share"] - true).abs().median() < 0.03


def test_only_the_bad_run_is_flagged(demo):
    repo, study = demo
    assert repo.qc().dropna(subset="flags")["run"].tolist() == [run.name for run in study.runs if run.is_bad]
