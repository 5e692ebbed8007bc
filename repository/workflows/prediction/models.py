"""Getting a model of spectra: training it on the repository, saving and loading it, and cross-validating it.

A model's file is a NumPy archive of plain arrays, so that loading one runs no code. Beside the model's own arrays it
has three texts: `format`, `method`, and `origin` as JSON. Files of the first release have no `origin`.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.sources.files import one_source
from ionrepo.queries.prediction.training_spectra import TrainingSet, measured_examples
from ionrepo.queries.selection.libraries import select_libraries
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, require_extra
from ionrepo.schema.runtime.files import replacing
from ionrepo.schema.runtime.messages import task
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.arrays.robust import median
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example
from ionrepo.science.prediction.model import FEWEST_SEQUENCES, METHODS, Model, cross_validate
from ionrepo.science.prediction.training_data import Dataset, Origin
from ionrepo.science.retention.alignment import hydrophobicity
from ionrepo.workflows.prediction.model_checks import checked_on_runs

_FORMAT = "ionrepo model 1"
_SIGNS_OF_DAMAGE = (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error)
_QUARTERS = ["lowest", "second", "third", "highest"]


def training_set(
    db: Connection, run_ids: list[int], filters: Mapping[str, Any], method: str, progress: Progress
) -> TrainingSet:
    """Return the spectra of the runs, and of the libraries that the filters select. Raise if they are too few."""
    require_extra("spectra", "sklearn")
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. The methods are {' and '.join(METHODS)}.")
    training = measured_examples(db, run_ids, select_libraries(db, filters), progress)
    n_sequences = len({example.peptide.sequence for example in training.examples})
    if n_sequences < FEWEST_SEQUENCES:
        raise NotFoundError(
            f"There is too little to learn from: {n_sequences} sequences have a spectrum with four or more named b and "
            f"y ions, and {FEWEST_SEQUENCES} are needed (2,000 for good predictions). Upload more runs or a library, "
            "or widen the filters."
        )
    return training


def load_or_train(
    db: Connection,
    run_ids: list[int],
    filters: Mapping[str, Any],
    file: str | PathLike[str] | None,
    progress: Progress,
    method: str = "network",
) -> Model:
    """Return the model in `file` or a new one, checked on the runs. A warning says where its confidence holds."""
    if file:
        model = load(Path(file))
    else:
        training = training_set(db, run_ids, filters, method, progress)
        model = Model.train(training.examples, method, partial(progress, "Training"), training.sequences_of_runs)
        model = replace(model, origin=Origin(learned_from=training.datasets))
    return checked_on_runs(model, db, run_ids, progress)


def save(model: Model, file: Path) -> None:
    """Write the model to a file, whole or not at all."""
    origin = {part: [dataset._asdict() for dataset in datasets] for part, datasets in model.origin._asdict().items()}
    with replacing(file) as draft, draft.open("wb") as opened:
        np.savez_compressed(
            opened, allow_pickle=False, format=_FORMAT, method=model.method, origin=json.dumps(origin), **model.arrays
        )


def load(file: Path) -> Model:
    """Return the model that `save` wrote. Raise an InputError if the file holds none that works."""
    source = one_source(file)
    try:
        with np.load(source.path, allow_pickle=False) as archive:
            arrays = dict(archive)
        if str(arrays.pop("format")) != _FORMAT:
            raise InputError(f"{file} is from a newer ionrepo. Upgrade, or train the model again.")
        origin = _parse_origin(str(arrays.pop("origin", "{}")))
        method = str(arrays.pop("method"))
        model = Model(method=method, arrays=arrays, origin=origin)
        list(model.predict([(Peptidoform("PEPTIDEK"), 2)]))  # fails if an array is missing or misshapen
    except _SIGNS_OF_DAMAGE:
        saving = task("predict", save_model=None)
        raise InputError(f"{file} is damaged, or is not a model that was saved with {saving}.") from None
    return model


def _parse_origin(text: str) -> Origin:
    """Return the origin that `save` wrote as JSON. Raise a TypeError or a ValueError if it is anything else."""
    parts = {}
    for part, rows in dict(json.loads(text)).items():
        parts[part] = tuple(Dataset(**row) for row in rows)
        for dataset in parts[part]:
            for field, expected_type in Dataset.__annotations__.items():
                if not isinstance(getattr(dataset, field), expected_type):
                    raise TypeError(text)
    return Origin(**parts)


def evaluation(examples: list[Example], method: str, progress: Progress) -> pd.DataFrame:
    """Cross-validate a method, and return a row for all precursors, each charge, and each quarter by confidence.

    The columns are method, subset, n_precursors, confidence_mean, cosine_mean, cosine_median, rt_error_median and
    rt_error_median_by_hydrophobicity.
    """
    precursors = _cross_validated(examples, method, progress)
    subsets = {"all": precursors}
    for charge, rows in precursors.groupby("charge"):
        subsets[f"charge {charge}"] = rows
    quarters = pd.qcut(precursors["confidence"].rank(method="first"), len(_QUARTERS), _QUARTERS)
    for quarter, rows in precursors.groupby(quarters):
        subsets[f"{quarter} quarter by confidence"] = rows
    return pd.DataFrame(
        {
            "method": method,
            "subset": subset,
            "n_precursors": len(rows),
            "confidence_mean": rows["confidence"].mean(),
            "cosine_mean": rows["cosine"].mean(),
            "cosine_median": rows["cosine"].median(),
            "rt_error_median": float(median(rows["rt_error"].to_numpy())),
            "rt_error_median_by_hydrophobicity": float(median(rows["rt_error_by_hydrophobicity"].to_numpy())),
        }
        for subset, rows in subsets.items()
    )


def _cross_validated(examples: list[Example], method: str, progress: Progress) -> pd.DataFrame:
    """Return a row per example, on how well it is predicted by a model that never saw its sequence."""
    predictions = cross_validate(examples, method, partial(progress, "Cross-validating"))
    pairs = zip(examples, predictions, strict=True)
    measured_rt = np.array([example.rt_std for example in examples])
    predicted_rt = np.array([prediction.rt_std for prediction in predictions])
    hydrophobicity_index = hydrophobicity([example.peptide.sequence for example in examples])
    return pd.DataFrame(
        {
            "charge": [example.charge for example in examples],
            "cosine": [float(np.vdot(example.ladder, prediction.ladder)) for example, prediction in pairs],
            "confidence": [prediction.confidence for prediction in predictions],
            "rt_error": np.abs(measured_rt - predicted_rt),
            "rt_error_by_hydrophobicity": np.abs(measured_rt - hydrophobicity_index),
        }
    )
