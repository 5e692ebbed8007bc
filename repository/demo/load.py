"""Loads the simulated study by the ordinary upload."""

import tempfile
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from ionrepo.api import Repository
from ionrepo.api.options import Progress, no_progress
from ionrepo.demo.simulate import Study, simulate_study
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.messages import advice, option

_EXPERIMENT_PREFIX = "simulated "


def load_study(repo: Repository, seed: int = 1, progress: Progress = no_progress) -> Study:
    """Simulate a study, upload it, and return its truth. The files that it names are deleted by then.

    Raise InputError if the repository holds any run that is not simulated.
    """
    if not repo.runs()["experiment"].str.startswith(_EXPERIMENT_PREFIX).all():
        raise InputError(
            "This database holds real runs, and simulated ones must not mix with them."
            + advice(f" Leave out {option('db')}.")
        )
    with tempfile.TemporaryDirectory(prefix="ionrepo-demo-") as folder:
        progress("Simulating the study", 0, 1)
        study = simulate_study(Path(folder), seed=seed)
        repo.reference_load(study.reference_files)
        n_uploaded = 0
        for (organism, tissue, laboratory), runs in groupby(study.runs, attrgetter("organism", "tissue", "laboratory")):
            progress(f"Uploading {organism} {tissue}", n_uploaded, len(study.runs))
            uploaded = repo.upload(
                [run.path for run in runs],
                organism=organism,
                tissue=tissue,
                study=f"{_EXPERIMENT_PREFIX}{organism}",
                experiment=f"{_EXPERIMENT_PREFIX}{organism} {tissue}",
                laboratory=laboratory,
                standard=study.standard,
                replace=True,
            )
            n_uploaded += len(uploaded)
    return study
