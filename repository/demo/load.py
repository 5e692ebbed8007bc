"""Loads the simulated study by the ordinary upload."""

import tempfile
from itertools import groupby
from pathlib import Path

from ionrepo.api import Repository
from ionrepo.api.options import Progress, no_progress
from ionrepo.demo.simulate import Study, simulate_study
from ionrepo.schema.runtime.errors import InputError

_EXPERIMENT = "simulated"


def load_study(repo: Repository, seed: int = 1, progress: Progress = no_progress) -> Study:
    if not repo.runs()["experiment"].str.startswith(f"{_EXPERIMENT} ").all():
        raise InputError("This database holds real runs, and simulated ones must not mix with them. Leave out --db.")
    with tempfile.TemporaryDirectory(prefix="ionrepo-demo-") as folder:
        progress("Simulating the study", 0, 1)
        study = simulate_study(Path(folder), seed=seed)
        repo.reference_load(study.reference_files)
        done = 0
        for (organism, tissue, laboratory), runs in groupby(study.runs, lambda r: (r.organism, r.tissue, r.laboratory)):
            progress(f"Uploading {organism} {tissue}", done, len(study.runs))
            done += len(
                repo.upload(
                    [run.path for run in runs],
                    organism=organism,
                    tissue=tissue,
                    experiment=f"{_EXPERIMENT} {organism} {tissue}",
                    laboratory=laboratory,
                    standard=study.standard,
                    replace=True,
                )
            )
    return study
