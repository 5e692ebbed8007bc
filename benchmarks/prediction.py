"""Predicted against measured spectra, on peptides that the models never saw."""

import time
from pathlib import Path

import numpy as np
from data import SHARED
from measure import report, seconds

from ionrepo.science.spectra.prediction import METHODS, Model
from support.spectra import holdout_split


def holdout(work: Path) -> None:
    learned, tested = holdout_split(SHARED / "libraries" / "deepphospho")
    precursors = [own[:2] for own in tested]
    report("spectra to learn from; to test on", f"{len(learned):,}; {len(tested):,}")
    for method in METHODS:
        start = time.perf_counter()
        model = Model.train(learned, method, lambda *_: None)
        report(f"{method}: training", f"{time.perf_counter() - start:.1f} s")
        predicted = list(model.predict(precursors))
        cosines = np.array([np.vdot(one.ladder, other.ladder) for one, other in zip(predicted, tested, strict=True)])
        quarters = np.array_split(cosines[np.argsort([own.confidence for own in predicted])], 4)
        report(
            "mean cosine; by quarter of confidence",
            f"{cosines.mean():.3f}; " + ", ".join(f"{own.mean():.3f}" for own in quarters),
        )
        report("median cosine; worst tenth", "{:.3f}; {:.3f}".format(*np.quantile(cosines, [0.5, 0.1])))
        (spent,) = seconds(lambda model=model: list(model.predict(precursors * 10)), repeats=3)
        report("peptides a second", f"{10 * len(tested) / spent:,.0f}")
