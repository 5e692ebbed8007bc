"""Checking a model's confidence against the selected runs, and telling the user where it holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionrepo.queries.prediction.training_spectra import checking_examples
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.prediction.ladders import Example
from ionrepo.science.prediction.model import FEWEST_TO_RECALIBRATE, Model
from ionrepo.science.prediction.training_data import Dataset

_NOTABLE = 0.05  # a gap between stated and reached that an experiment is named for
_FEWEST_TO_NAME = 5  # spectra


def checked(model: Model, db: Connection, run_ids: list[int], progress: Progress) -> Model:
    """Recalibrate the model on the runs if they have enough spectra. Either way, warn of where its confidence holds."""
    said = [_provenance(model)]
    if tests := checking_examples(db, run_ids, model.are_fair_tests, progress):
        model, findings = _tested(model, tests)
        said += findings
    elif run_ids:
        said.append("It is unchecked: the selected runs have no spectrum of a new peptide of a kind that it knows.")
    else:
        said.append("It is unchecked, as no run is selected.")
    warn(" ".join([*said, f"Its confidence holds only for {scope(model)}; elsewhere it may be far too high."]))
    return model


def scope(model: Model) -> str:
    """In a few words, what the confidence holds for: instruments, or the data's names where those are not stated."""
    datasets = model.origin.recalibrated_on or model.origin.learned_from
    names = dict.fromkeys(own.instrument or f"the instrument of {own.name}" for own in datasets)
    return "a mix of " * (len(names) > 1) + listing(names, 3) or "the model's unknown instrument"


def _provenance(model: Model) -> str:
    if learned := model.origin.learned_from:
        text = f"The model learned from {_described(learned)}."
    else:
        text = "The model's origin is unknown, as the ionrepo that saved it recorded none."
    if earlier := model.origin.recalibrated_on:
        text += f" It was saved with a confidence recalibrated on {_described(earlier)}."
    return text


def _described(datasets: Sequence[Dataset]) -> str:
    return listing(
        f"{own.n_spectra:,} spectra of {_named(own)}" for own in sorted(datasets, key=lambda own: -own.n_spectra)
    )


def _named(dataset: Dataset) -> str:
    facts = f"{dataset.instrument or 'instrument not stated'}, {dataset.software}"
    if dataset.n_runs:
        return f"experiment {dataset.name} ({facts}, {dataset.n_runs} run{'s' * (dataset.n_runs > 1)})"
    return f"library {dataset.name} ({facts})"


def _tested(model: Model, tests: dict[Dataset, list[Example]]) -> tuple[Model, list[str]]:
    """The model as it should be used for these spectra, and the sentences that say what was found."""
    examples = [example for own in tests.values() for example in own]
    stated, reached = (own.mean() for own in model.stated_and_reached(examples))
    which = "that it did not learn" if model.knows_what_it_learned else "(which flatter it, if it learned them)"
    said = [
        f"On {len(examples):,} of the selected runs' spectra {which}, "
        f"it stated a mean confidence of {stated:.2f} and reached a cosine of {reached:.2f}."
    ]
    if n_partial := sum(own.is_reported is not None for own in examples):
        said.append(
            f"For {n_partial:,} of them that is on the few fragments that a DIA library lists, and runs higher."
        )
    if len(examples) < FEWEST_TO_RECALIBRATE:
        said.append(f"It was NOT recalibrated, which takes {FEWEST_TO_RECALIBRATE} spectra.")
    elif not model.knows_what_it_learned and reached > stated + 0.005:
        said.append("It was not recalibrated upwards; train it again for that.")
    else:
        model = replace(model.recalibrated(examples), origin=model.origin._replace(recalibrated_on=tuple(tests)))
        said.append("It was recalibrated on them.")
    if len(tests) > 1 and (gaps := [text for own in tests.items() if (text := _gap(model, *own))]):
        said.append(
            f"One confidence does not fit all these runs: {listing(gaps)}. "
            "Select one kind with --instrument or --experiment."
        )
    return model, said


def _gap(model: Model, dataset: Dataset, examples: list[Example]) -> str | None:
    """Describe how far an experiment is from the stated confidence, if that is notable and beyond chance."""
    if len(examples) < _FEWEST_TO_NAME:
        return None
    stated, reached = model.stated_and_reached(examples)
    gaps = stated - reached
    if abs(gaps.mean()) < max(_NOTABLE, 2 * gaps.std(ddof=1) / np.sqrt(len(gaps))):
        return None
    return f"{_named(dataset)} reaches {reached.mean():.2f} where {stated.mean():.2f} is stated"
