"""Checking a model's confidence against the selected runs, and telling the user where it holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionrepo.queries.prediction.training_spectra import checking_examples
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.prediction.ladders import Example
from ionrepo.science.prediction.model import FEWEST_TO_RECALIBRATE, Model
from ionrepo.science.prediction.training_data import Dataset

_NOTABLE_GAP = 0.05  # between the stated confidence and the cosine that an experiment reaches
_FEWEST_TO_NAME = 5  # spectra of an experiment
_ROUNDING = 0.005  # the warning gives two decimals


def checked_on_runs(model: Model, db: Connection, run_ids: list[int], progress: Progress) -> Model:
    """Return the model, recalibrated if the runs have enough spectra. Warn of where its confidence holds."""
    sentences = [_provenance(model)]
    tests = checking_examples(db, run_ids, model.are_fair_tests, progress)
    if tests:
        model, findings = _tested(model, tests)
        sentences += findings
    elif run_ids:
        sentences.append(
            "It is unchecked: the selected runs have no spectrum of a new peptide of a kind that it knows."
        )
    else:
        sentences.append("It is unchecked, as no run is selected.")
    sentences.append(f"Its confidence holds only for {confidence_scope(model)}; elsewhere it may be far too high.")
    warn(" ".join(sentences))
    return model


def confidence_scope(model: Model) -> str:
    """Return in a few words what the confidence holds for: instruments, or the data's names where none is stated."""
    datasets = model.origin.recalibrated_on or model.origin.learned_from
    if not datasets:
        return "the model's unknown instrument"
    instruments = dict.fromkeys(dataset.instrument or f"the instrument of {dataset.name}" for dataset in datasets)
    named = listing(instruments, most=3)
    return f"a mix of {named}" if len(instruments) > 1 else named


def _provenance(model: Model) -> str:
    origin = model.origin
    if origin.learned_from:
        text = f"The model learned from {_spectra_of(origin.learned_from)}."
    else:
        text = "The model's origin is unknown, as the ionrepo that saved it recorded none."
    if origin.recalibrated_on:
        text += f" It was saved with a confidence recalibrated on {_spectra_of(origin.recalibrated_on)}."
    return text


def _spectra_of(datasets: Sequence[Dataset]) -> str:
    largest_first = sorted(datasets, key=lambda dataset: -dataset.n_spectra)
    return listing(f"{dataset.n_spectra:,} spectra of {_description(dataset)}" for dataset in largest_first)


def _description(dataset: Dataset) -> str:
    facts = f"{dataset.instrument or 'instrument not stated'}, {dataset.software}"
    if not dataset.n_runs:
        return f"library {dataset.name} ({facts})"
    runs = "1 run" if dataset.n_runs == 1 else f"{dataset.n_runs} runs"
    return f"experiment {dataset.name} ({facts}, {runs})"


def _tested(model: Model, tests: dict[Dataset, list[Example]]) -> tuple[Model, list[str]]:
    """Return the model as it should be used for these spectra, and the sentences that say what was found."""
    examples = [example for of_dataset in tests.values() for example in of_dataset]
    check = model.stated_and_reached(examples)
    stated = check.stated.mean()
    reached = check.reached.mean()
    fairness = "that it did not learn" if model.knows_what_it_learned else "(which flatter it, if it learned them)"
    sentences = [
        f"On {len(examples):,} of the selected runs' spectra {fairness}, "
        f"it stated a mean confidence of {stated:.2f} and reached a cosine of {reached:.2f}."
    ]
    n_from_dia = sum(example.is_reported is not None for example in examples)
    if n_from_dia:
        sentences.append(
            f"For {n_from_dia:,} of them that is on the few fragments that a DIA library lists, and runs higher."
        )

    if len(examples) < FEWEST_TO_RECALIBRATE:
        sentences.append(f"It was NOT recalibrated, which takes {FEWEST_TO_RECALIBRATE} spectra.")
    elif not model.knows_what_it_learned and reached > stated + _ROUNDING:
        sentences.append("It was not recalibrated upwards; train it again for that.")
    else:
        origin = model.origin._replace(recalibrated_on=tuple(tests))
        model = replace(model.recalibrated(examples), origin=origin)
        sentences.append("It was recalibrated on them.")

    gaps = _notable_gaps(model, tests) if len(tests) > 1 else []
    if gaps:
        sentences.append(
            f"One confidence does not fit all these runs: {listing(gaps)}."
            + advice(f" Select one kind with {option('instrument')} or {option('experiment')}.")
        )
    return model, sentences


def _notable_gaps(model: Model, tests: dict[Dataset, list[Example]]) -> list[str]:
    """Return a clause for each experiment that is far from the stated confidence, and by over two standard errors."""
    clauses = []
    for dataset, examples in tests.items():
        if len(examples) < _FEWEST_TO_NAME:
            continue
        stated, reached = model.stated_and_reached(examples)
        gaps = stated - reached
        standard_error = gaps.std(ddof=1) / np.sqrt(len(gaps))
        if abs(gaps.mean()) >= max(_NOTABLE_GAP, 2 * standard_error):
            clauses.append(f"{_description(dataset)} reaches {reached.mean():.2f} where {stated.mean():.2f} is stated")
    return clauses
