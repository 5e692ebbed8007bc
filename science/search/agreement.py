"""How a hit agrees with a known or predicted spectrum and time. The method is ionrepo's own.

1. A hit's expected spectra are the repository's. Without any, it is a prediction of confidence 0.5 or more.
2. `dot_product` is its best cosine with one of them, on square roots so that one strong ion does not decide.
3. Each run is aligned to the expected times of its confident hits. `rt_error` is what is left of a hit's time, and

       time_agreement = 1 - min(ln(1 + |rt_error| / the confident hits' median |rt_error|), 3)

   Predicted times are less exact than known ones, so each kind has its own median.

A decoy is compared with what is known of its target, ion for ion. So a wrong match gains as much from a library on
a decoy as on a target, and the FDR holds when only some candidates have an entry.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.prediction.ladders import unit
from ionrepo.science.prediction.model import Model, Prediction
from ionrepo.science.retention.alignment import align_to_consensus
from ionrepo.science.search.hits import confident_hits

_LEAST_CONFIDENCE = 0.5
_FEWEST_FOR_USUAL_ERROR = 10  # confident hits
_LEAST_USUAL_ERROR = 1e-3
_HIGHEST_TIME_PENALTY = 3

_Precursor = tuple[str, int]  # a peptidoform and its charge


def with_agreement(
    hits: pd.DataFrame,
    ladders: Mapping[_Precursor, list[np.ndarray]],
    times: Mapping[str, float],
    model: Model | None,
) -> pd.DataFrame:
    """Return the hits with spectrum_source, dot_product, rt_error and time_agreement, and without their ladders.

    `ladders` and `times` are the repository's spectra and standardized times, and `rt_error` is on that scale. What is
    not known is missing, but for `time_agreement`, which is then 0.
    """
    known_ladders = [ladders.get(target) for target in zip(hits["target"], hits["charge"], strict=True)]
    precursors = list(zip(hits["peptidoform"], hits["charge"], strict=True))
    lacking = (precursor for precursor, known in zip(precursors, known_ladders, strict=True) if not known)
    predictions = _confident_predictions(model, lacking) if model else {}

    sources: list[str | None] = []
    dot_products = []
    for measured, known, precursor in zip(hits["ladder"], known_ladders, precursors, strict=True):
        if known:
            sources.append("repository")
            dot_products.append(_best_dot_product(measured, known))
        elif precursor in predictions:
            sources.append("predicted")
            dot_products.append(_best_dot_product(measured, [predictions[precursor].ladder]))
        else:
            sources.append(None)
            dot_products.append(np.nan)

    known_time = hits["target"].map(times).astype(float)
    predicted_time = [predictions[precursor].rt_std if precursor in predictions else np.nan for precursor in precursors]
    hits = hits.assign(
        spectrum_source=pd.array(sources, "str"),
        dot_product=dot_products,
        expected_time=known_time.fillna(pd.Series(predicted_time, hits.index)),
        has_known_time=known_time.notna(),
        rt_error=np.nan,
        time_agreement=0.0,
    )
    _fill_in_times(hits)
    return hits.drop(columns=["ladder", "expected_time", "has_known_time"])


def _confident_predictions(model: Model, precursors: Iterable[_Precursor]) -> dict[_Precursor, Prediction]:
    distinct = list(dict.fromkeys(precursors))
    predictions = model.predict([(parse_peptide(peptidoform), charge) for peptidoform, charge in distinct])
    return {
        precursor: prediction
        for precursor, prediction in zip(distinct, predictions, strict=True)
        if prediction.confidence >= _LEAST_CONFIDENCE
    }


def _best_dot_product(measured: np.ndarray, expected: list[np.ndarray]) -> float:
    measured_roots = unit(np.sqrt(measured))
    return max(float(np.vdot(measured_roots, unit(np.sqrt(ladder)))) for ladder in expected)


def _fill_in_times(hits: pd.DataFrame) -> None:
    """Set `rt_error` and `time_agreement` in place, for the runs that can be aligned."""
    for _, run in hits.groupby("run"):
        anchors = confident_hits(run).drop_duplicates("peptidoform").dropna(subset=["expected_time", "rt_min"])
        alignment = align_to_consensus(anchors["rt_min"].to_numpy(), anchors["expected_time"].to_numpy())
        if not alignment:
            continue
        rt_error = alignment.apply(run["rt_min"].to_numpy()) - run["expected_time"]
        hits.loc[run.index, "rt_error"] = rt_error
        for _, errors in rt_error.abs().groupby(run["has_known_time"]):
            anchor_errors = errors[errors.index.isin(anchors.index)]
            if len(anchor_errors) >= _FEWEST_FOR_USUAL_ERROR:
                usual_error = max(anchor_errors.median(), _LEAST_USUAL_ERROR)
                penalty = np.log1p(errors / usual_error).clip(0, _HIGHEST_TIME_PENALTY)
                hits.loc[errors.index, "time_agreement"] = 1 - penalty
