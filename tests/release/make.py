"""Makes the files beside it: a small simulated repository, as release e00a43d stored and showed it.

They stand for users' repositories, so they are never made again with a later ionrepo. With the release's Python:

    PYTHONPATH=tests python tests/release/make.py
"""

import contextlib
import json
import os
import shutil
import tempfile
import zipfile
from importlib.resources import files
from pathlib import Path

import psycopg

import ionrepo
from ionrepo.demo.simulate import simulate_study
from ionrepo.schema import versions
from support.interface import interface
from support.release import FOLDER, PASSWORD, UPLOADS, rows_of
from support.tables import MOUSE, diann_row, spectrum, study, write
from support.web import client_of, finished


def write_inputs(scratch):
    simulated = simulate_study(scratch / "study", n_proteins=12, replicates=1, tissues=1)
    for file in [*(run.path for run in simulated.runs[:2]), *simulated.reference_files]:
        shutil.copy(file, file.name)
    replicates = study(runs=[f"rep\\{n} é" for n in range(6)], n_proteins=4)
    replicates.loc[0, "intensity"] *= 9  # an outlier, for a flag
    write(Path("replicates.tsv"), replicates)
    write(Path("fractions.tsv"), study(1, runs=["f1", "f2"], n_proteins=3))
    described = {"sample": "S1", "instrument": "Sim 1", "condition": "fasted", "acquisition date": "2024-03-25"}
    write(Path("sheet.tsv"), [{"run": f"f{n}", **MOUSE, **described, "fraction": n, "sex": "female"} for n in (1, 2)])
    rows = [diann_row(run, Protein_Group="D1", Protein_Ids="D1", IM=0.9) for run in ("dia_a", "dia_b")]
    write(Path("diann.tsv"), [*rows, diann_row("dia_a", "PEPTIDER", Q_Value=0.2)])
    labelled = spectrum("web", "W1", channel="L", decoy=0) + spectrum(
        "web", "W1", ions={"y3": 40}, channel="H", decoy=0
    )
    write(Path("web.tsv"), labelled + spectrum("web", "W2", "EDITPEPK", decoy=1))
    Path("pathways.gmt").write_text("Simulated pathway\tSIM-1\tP0\tP1\n")
    Path("contaminants.fasta").write_text(">sp|D1|SIM_CONT Simulated contaminant GN=Abc\nMKPEPTIDEKPEPTIDER\n")


def fill(repo, scratch):
    repo.reference_load("simulated.fasta", "simulated_complexes.tsv", "pathways.gmt")
    repo.reference_load("contaminants.fasta", contaminants=True)
    for file, options in UPLOADS.items():
        if options.get("library"):
            repo.export_library(file, experiment="fractions")
        if file != "web.tsv":
            repo.upload(file, **options)
    repo.curate()
    repo.add_user("ann", PASSWORD, role="admin")
    repo.add_user("bob", PASSWORD, role="uploader")
    signed = {"headers": {"Authorization": f"Bearer {repo.add_token('bob', label='robot')}"}}
    with client_of(repo, scratch) as client:
        sent = {"files": ("web.tsv", Path("web.tsv").read_bytes())}
        job = finished(client, client.post("/api/v1/uploads", files=sent, data=UPLOADS["web.tsv"], **signed), **signed)
        assert job["status"] == "done", job
        (FOLDER / "interface.txt").write_text("\n".join(interface(repo, client.app)) + "\n", encoding="utf-8")
    with psycopg.connect(repo.url) as db:
        db.execute("UPDATE ionrepo_store.upload_job SET folder = 'uploads/upload-1'")  # no path of this machine


def keep(repo):
    repo.backup(FOLDER / "backup.zip")
    with zipfile.ZipFile(FOLDER / "backup.zip") as backup:
        assert all(table["rows"] for table in json.loads(backup.read("ionrepo_backup.json"))["tables"].values())
    with zipfile.ZipFile(FOLDER / "views.zip", "w", zipfile.ZIP_DEFLATED) as views:
        for file in sorted(Path(str(files("ionrepo.schema") / "views")).glob("*.sql")):
            views.writestr(file.name, file.read_bytes())
        for view in repo.sql("SELECT viewname::text FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"]:
            rows = rows_of(repo, view)
            assert rows, view
            views.writestr(f"{view}.json", json.dumps(rows))


if __name__ == "__main__":
    assert versions.known_versions()[-1] == "0003", "This is not the release."
    os.environ["LOGNAME"] = "simulated"
    (FOLDER / "inputs").mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(FOLDER / "inputs"),
        ionrepo.connect(Path(folder) / "db") as opened,
    ):
        write_inputs(Path(folder))
        fill(opened, Path(folder))
        keep(opened)
