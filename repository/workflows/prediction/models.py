"""Getting a model: trained on the repository, or read from a file of plain arrays."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.sources.files import one_source
from ionrepo.queries.prediction.training_spectra import TrainingSet, measured_examples, select_libraries
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, require_extra
from ionrepo.schema.runtime.files import replacing
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.arrays.robust import median
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example
from ionrepo.science.prediction.model import FEWEST_SEQUENCES, METHODS, Model, cross_validate
from ionrepo.science.prediction.training_data import Dataset, Origin
from ionrepo.science.retention.alignment import hydrophobicity
from ionrepo.workflows.prediction.model_checks import checked

_FORMAT = "ionrepo model 1"


def training_set(
    db: Connection, run_ids: list[int], filters: Mapping[str, Any], method: str, progress: Progress
) -> TrainingSet:
    require_extra("spectra", "sklearn")
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. The methods are {' and '.join(METHODS)}.")
    found = measured_examples(db, run_ids, select_libraries(db, filters), progress)
    if (count := len({own.peptide.sequence for own in found.examples})) < FEWEST_SEQUENCES:
        raise NotFoundError(
            f"There is too little to learn from: {count} sequences have a spectrum with four or more named b and y "
            f"ions, and {FEWEST_SEQUENCES} are needed (2,000 for good predictions). Upload more runs or a library, "
            "or widen the filters."
        )
    return found


def obtain(
    db: Connection,
    run_ids: list[int],
    filters: Mapping[str, Any],
    file: Any,
    progress: Progress,
    method: str = "network",
) -> Model:
    """Load the model in `file` or train one, and check it on the runs. A warning says where its confidence holds."""
    if file:
        model = load(Path(file))
    else:
        found = training_set(db, run_ids, filters, method, progress)
        model = Model.train(found.examples, method, partial(progress, "Training"), found.of_runs)
        model = replace(model, origin=Origin(found.datasets))
    return checked(model, db, run_ids, progress)


def save(model: Model, file: Path) -> None:
    origin = json.dumps({name: [own._asdict() for own in part] for name, part in model.origin._asdict().items()})
    with replacing(file) as draft, draft.open("wb") as opened:
        np.savez_compressed(
            opened, allow_pickle=False, format=_FORMAT, method=model.method, origin=origin, **model.arrays
        )


def load(file: Path) -> Model:
    source = one_source(file)
    try:
        with np.load(source.path, allow_pickle=False) as stored:
            arrays = dict(stored)
        if str(arrays.pop("format")) != _FORMAT:
            raise InputError(f"{file} is from a newer ionrepo. Upgrade, or train the model again.")
        origin = _origin(str(arrays.pop("origin", "{}")))
        model = Model(str(arrays.pop("method")), arrays, origin)
        list(model.predict([(Peptidoform("PEPTIDEK"), 2)]))
    except (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{file} is damaged, or is not a model that `ionrepo predict --save-model` wrote.") from None
    return model


def _origin(text: str) -> Origin:
    parts = {name: tuple(Dataset(**own) for own in part) for name, part in dict(json.loads(text)).items()}
    if not all(all(map(isinstance, own, Dataset.__annotations__.values())) for part in parts.values() for own in part):
        raise TypeError(text)
    return Origin(**parts)


def evaluation(examples: list[Example], method: str, progress: Progress) -> pd.DataFrame:
    """Cross-validate a method: a row for all precursors, for each charge, and for each quarter by confidence."""
    predictions = cross_validate(examples, method, partial(progress, "Cross-validating"))
    measured = np.array([own.rt_std for own in examples])
    table = pd.DataFrame(
        {
            "charge": [own.charge for own in examples],
            "cosine": [
                float(np.vdot(one.ladder, other.ladder)) for one, other in zip(examples, predictions, strict=True)
            ],
            "confidence": [own.confidence for own in predictions],
            "error": np.abs(measured - [own.rt_std for own in predictions]),
            "index_error": np.abs(measured - hydrophobicity([own.peptide.sequence for own in examples])),
        }
    )
    quarter = pd.qcut(table["confidence"].rank(method="first"), 4, ["lowest", "second", "third", "highest"])
    subsets = {"all": table} | {f"charge {charge}": own for charge, own in table.groupby("charge")}
    subsets |= {f"{name} quarter by confidence": own for name, own in table.groupby(quarter)}
    return pd.DataFrame(
        {
            **{"method": method, "subset": name, "n_precursors": len(own), "confidence_mean": own["confidence"].mean()},
            **{"cosine_mean": own["cosine"].mean(), "cosine_median": own["cosine"].median()},
            "rt_error_median": float(median(own["error"].to_numpy())),
            "rt_error_median_by_hydrophobicity": float(median(own["index_error"].to_numpy())),
        }
        for name, own in subsets.items()
    )
