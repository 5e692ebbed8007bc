"""Predicted against measured spectra, on peptides that the models never saw."""

import time
from collections.abc import Iterable
from itertools import compress, permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from data import SHARED
from measure import report, seconds
from spectrum_sets import spectrum_sets

from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import Example, unit
from ionrepo.science.prediction.model import FEWEST_TO_RECALIBRATE, METHODS, Model, fold_of
from support.spectra import holdout_split

_FITTED_FOLDS = 2  # of the five; the others are judged
_DRAWS = 5  # of the fewest spectra that recalibrate
_DIA_FRAGMENTS = 6  # that a usual DIA library lists


class _Transfer(NamedTuple):
    """How a model does on another set. Each array has an entry for each judged spectrum."""

    reached: np.ndarray  # the cosine
    stated: np.ndarray  # the confidence, as trained
    recalibrated: np.ndarray  # the confidence, after all the fitted spectra
    recalibrated_on_fewest: list[np.ndarray]  # the same for each draw of the fewest


def holdout(work: Path) -> None:
    """Report each method's accuracy and speed on DeepPhospho's holdout spectra."""
    training, test = holdout_split(SHARED / "libraries" / "deepphospho")
    report("spectra to learn from; to test on", f"{len(training):,}; {len(test):,}")
    for method in METHODS:
        start = time.perf_counter()
        model = _train(training, method)
        report(f"{method}: training", f"{time.perf_counter() - start:.1f} s")
        _report_accuracy(model, test)
        _report_speed(model, _precursors_of(test) * 10)


def _train(examples: list[Example], method: str) -> Model:
    return Model.train(examples, method, progress=lambda *_: None)


def _precursors_of(examples: list[Example]) -> list[tuple[Peptidoform, int]]:
    return [(example.peptide, example.charge) for example in examples]


def _listed(numbers: Iterable[float], separator: str = ", ") -> str:
    return separator.join(f"{number:.3f}" for number in numbers)


def _report_accuracy(model: Model, test: list[Example]) -> None:
    predictions = list(model.predict(_precursors_of(test)))
    pairs = zip(predictions, test, strict=True)
    cosines = np.array([np.vdot(prediction.ladder, example.ladder) for prediction, example in pairs])
    by_confidence = np.argsort([prediction.confidence for prediction in predictions])
    of_quarters = [quarter.mean() for quarter in np.array_split(cosines[by_confidence], 4)]
    report("mean cosine; by quarter of confidence", f"{cosines.mean():.3f}; {_listed(of_quarters)}")
    report("median cosine; worst tenth", _listed(np.quantile(cosines, [0.5, 0.1]), "; "))


def _report_speed(model: Model, precursors: list[tuple[Peptidoform, int]]) -> None:
    predicting_s = seconds(lambda: list(model.predict(precursors)), repeats=3)
    report("peptides a second", f"{len(precursors) / predicting_s:,.0f}")


def transfer(work: Path) -> None:
    """Train on each set, and compare the stated confidence with the cosine reached on each other set."""
    sets = spectrum_sets(work)
    report("spectra", ", ".join(f"{name} {len(examples):,}" for name, examples in sets.items()))
    models = {name: _train(examples, "network") for name, examples in sets.items()}
    random = np.random.default_rng(0)
    transfers = []
    gains_as_in_dia = []
    for learned, other in permutations(sets, 2):
        model = models[learned]
        fair = list(compress(sets[other], model.are_fair_tests(_precursors_of(sets[other]))))
        fitted = [example for example in fair if fold_of(example.peptide.sequence) < _FITTED_FOLDS]
        judged = [example for example in fair if fold_of(example.peptide.sequence) >= _FITTED_FOLDS]
        if min(len(fitted), len(judged)) < FEWEST_TO_RECALIBRATE:
            report(f"{learned} on {other}", f"only {len(fair)} fair tests")
            continue
        result = _transfer(model, fitted, judged, random)
        transfers.append(result)
        means = f"{result.stated.mean():.2f}, {result.reached.mean():.2f}, {result.recalibrated.mean():.2f}"
        report(
            f"{learned} on {other}: stated, reached, recalibrated (spectra fitted, judged)",
            f"{means} ({len(fitted)}, {len(judged)})",
        )
        has_whole_spectra = judged[0].is_reported is None
        if has_whole_spectra:
            as_in_dia = model.stated_and_reached([_as_in_dia(example) for example in judged])
            gains_as_in_dia.append(as_in_dia.reached.mean() - result.reached.mean())

    _report_gaps("as trained", [result.stated - result.reached for result in transfers])
    _report_gaps("recalibrated", [result.recalibrated - result.reached for result in transfers])
    _report_gaps(
        "recalibrated on the fewest",
        [stated - result.reached for result in transfers for stated in result.recalibrated_on_fewest],
    )
    n_pairs = len(gains_as_in_dia)
    report(
        f"gain in cosine on the {_DIA_FRAGMENTS} strongest ions alone; median, worst tenth of {n_pairs} pairs",
        _listed(np.quantile(gains_as_in_dia, [0.5, 0.9])),
    )


def _transfer(model: Model, fitted: list[Example], judged: list[Example], random: np.random.Generator) -> _Transfer:
    def stated_after(examples: list[Example]) -> np.ndarray:
        return model.recalibrated(examples).stated_and_reached(judged).stated

    draws = [random.choice(len(fitted), FEWEST_TO_RECALIBRATE, replace=False) for _ in range(_DRAWS)]
    as_trained = model.stated_and_reached(judged)
    return _Transfer(
        reached=as_trained.reached,
        stated=as_trained.stated,
        recalibrated=stated_after(fitted),
        recalibrated_on_fewest=[stated_after([fitted[position] for position in draw]) for draw in draws],
    )


def _report_gaps(what: str, gaps_by_pair: list[np.ndarray]) -> None:
    """Report how far the confidence is above the cosine. Each pair of sets has that gap for each of its spectra."""
    of_pairs = np.quantile([abs(gaps.mean()) for gaps in gaps_by_pair], [0.5, 0.9, 1])
    report(f"{what}: gap of a pair's means; median, worst tenth, worst", _listed(of_pairs))
    of_spectra = np.median([np.quantile(gaps, [0.5, 0.9]) for gaps in gaps_by_pair], axis=0)
    report("a spectrum's stated less reached, in the median pair; median, worst tenth", _listed(of_spectra))


def _as_in_dia(example: Example) -> Example:
    """Return the example with only its strongest fragments, and nothing known of the others."""
    weakest_listed = np.sort(example.ladder, axis=None)[-_DIA_FRAGMENTS]
    is_listed = (example.ladder >= weakest_listed) & (example.ladder > 0)
    return example._replace(ladder=unit(example.ladder * is_listed), is_reported=is_listed)
