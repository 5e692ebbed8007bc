"""How a match agrees with a known or predicted spectrum and time.

A decoy is compared with what is known of its target, ion for ion. So a wrong match gains as much from a library on
a decoy as on a target, and the FDR holds when only some candidates have an entry.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.prediction.ladders import unit
from ionrepo.science.prediction.model import Model
from ionrepo.science.retention.alignment import align_to_consensus
from ionrepo.science.search.hits import confident

_LEAST_CONFIDENCE = 0.5


def with_agreement(
    hits: pd.DataFrame,
    ladders: Mapping[tuple[str, int], list[np.ndarray]],
    times: Mapping[str, float],
    model: Model | None,
) -> pd.DataFrame:
    """Adds spectrum_source, dot_product, rt_error on the standardized scale, and time_agreement."""
    measured = [ladders.get(key) for key in zip(hits["target"], hits["charge"], strict=True)]
    keys = list(zip(hits["peptidoform"], hits["charge"], strict=True))
    predicted = {}
    if model:
        wanted = list({key: None for key, own in zip(keys, measured, strict=True) if not own})
        found = zip(wanted, model.predict([(parse(text), charge) for text, charge in wanted]), strict=True)
        predicted = {key: own for key, own in found if own.confidence >= _LEAST_CONFIDENCE}
    expected = [
        own or ([predicted[key].ladder] if key in predicted else []) for key, own in zip(keys, measured, strict=True)
    ]
    known_time = hits["target"].map(times).astype(float)
    hits = hits.assign(
        spectrum_source=pd.array(
            [
                "repository" if own else "predicted" if any_ else None
                for own, any_ in zip(measured, expected, strict=True)
            ],
            "str",
        ),
        dot_product=[_best_dot(ladder, own) for ladder, own in zip(hits["ladder"], expected, strict=True)],
        expected_time=known_time.fillna(
            pd.Series([predicted[key].rt_std if key in predicted else np.nan for key in keys], hits.index)
        ),
        has_known_time=known_time.notna(),
        rt_error=np.nan,
        time_agreement=0.0,
    )
    for _, run in hits.groupby("run"):
        sure = confident(run).drop_duplicates("peptidoform").dropna(subset=["expected_time", "rt_min"])
        if alignment := align_to_consensus(sure["rt_min"].to_numpy(), sure["expected_time"].to_numpy()):
            error = alignment.apply(run["rt_min"].to_numpy()) - run["expected_time"]
            hits.loc[run.index, "rt_error"] = error
            for _, own in error.abs().groupby(run["has_known_time"]):  # predicted times are less exact
                if len(usual := own[own.index.isin(sure.index)]) >= 10:
                    hits.loc[own.index, "time_agreement"] = 1 - np.log1p(own / max(usual.median(), 1e-3)).clip(0, 3)
    return hits.drop(columns=["ladder", "expected_time", "has_known_time"])


def _best_dot(ladder: np.ndarray, expected: list[np.ndarray]) -> float:
    """The best dot product with an expected spectrum, on square roots so that one strong ion does not decide."""
    roots = unit(np.sqrt(ladder))
    return max((float(np.vdot(roots, unit(np.sqrt(own)))) for own in expected), default=np.nan)
