"""Uploads shared out among workers equal a serial one."""

import subprocess
import sys
import zipfile
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import ionrepo
from ionrepo.schema.runtime.workers import Cluster
from support.servers import free_port
from support.spectra import peaks_of, write_fasta, write_mgf
from support.tables import MOUSE, assert_same_content, content, study, write


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for number in range(10):
        write(folder / f"{number}.tsv", study(runs=[f"r{number}", f"s{number}"], n_proteins=8 + number))
    with zipfile.ZipFile(folder / "more.zip", "w") as archive:
        archive.writestr("zipped.csv", study(runs=["zipped"]).to_csv(index=False))
    return folder


@pytest.fixture(scope="module")
def serial(loaded, files):
    return content(loaded(files, **MOUSE, jobs=1))


def test_local_workers(repo, files, serial):
    repo.upload(files, **MOUSE, jobs=2)
    assert_same_content(serial, content(repo))


def test_one_file_is_shared_out_by_run_and_a_workers_refusal_arrives(repo, loaded, files, tmp_path):
    (tmp_path / "bad.tsv").write_text((files / "0.tsv").read_text().replace("\t2\t", "\ttwo\t", 1))
    with pytest.raises(ionrepo.InputError, match=r"bad\.tsv.*two"):
        repo.upload(files / "1.tsv", tmp_path / "bad.tsv", **MOUSE, jobs=2)
    repo.upload(files / "0.tsv", **MOUSE, jobs=2)
    assert_same_content(content(loaded(files / "0.tsv", **MOUSE)), content(repo))


def assert_scans_agree(repo, address, folder, monkeypatch):
    monkeypatch.setattr("ionrepo.queries.ions.observations.BATCH_OBSERVATIONS", 200)
    for name, workers in {"there": {"scheduler": address}, "here": {"jobs": 1}}.items():
        repo.export_library(folder / f"{name}.tsv", **workers)
        repo.export_parquet(folder / name, views="fragments", **workers)
    assert (folder / "there.tsv").read_bytes() == (folder / "here.tsv").read_bytes()
    assert pd.read_parquet(folder / "there" / "fragments").equals(pd.read_parquet(folder / "here" / "fragments"))
    assert repo.stats(scheduler=address).equals(repo.stats(jobs=1))
    assert repo.curate(dry_run=True, scheduler=address).equals(repo.curate(dry_run=True, jobs=1))


@pytest.mark.slow
def test_a_cluster_also_when_a_worker_is_killed(loaded, files, serial, tmp_path, monkeypatch):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        on_cluster = loaded(files, **MOUSE, scheduler=address)
        assert_same_content(serial, content(on_cluster))
        fasta = write_fasta(tmp_path / "a.fasta", ["AVGFLWDEK"])
        spectrum = peaks_of("AVGFLWDEK", np.random.default_rng(0))
        runs = [write_mgf(tmp_path / f"{name}.mgf", [(532.7769, 2, spectrum)]) for name in "ab"]
        matches = loaded().search(runs, fasta=fasta, max_q=1, scheduler=address)
        assert matches["sequence"].tolist() == ["AVGFLWDEK"] * 2

        def kill_once_it_holds_batches(what, done, total):
            if what.startswith("Storing"):
                workers[0].kill()

        after_kill = loaded(files, **MOUSE, scheduler=address, progress=kill_once_it_holds_batches)
        assert_same_content(serial, content(after_kill))
        assert workers[0].wait(5) < 0
        assert on_cluster.refresh(scheduler=address).equals(after_kill.refresh(jobs=1))
        assert_same_content(content(on_cluster), content(after_kill))
        assert_scans_agree(on_cluster, address, tmp_path, monkeypatch)

        repo = loaded()
        with monkeypatch.context() as patch, pytest.warns(ionrepo.IonrepoWarning, match="cannot reach this database"):
            patch.setattr(Cluster, "all_agree", lambda *_: False)
            repo.upload(files, **MOUSE, scheduler=address)
        assert_same_content(serial, content(repo))
