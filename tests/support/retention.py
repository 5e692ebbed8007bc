"""How well runs agree in retention time. `times` is peptides x runs, NaN where a run lacks the peptide."""

import numpy as np
import pandas as pd

LOWESS_FRACTION = 0.1


def spread(times: pd.DataFrame, trim_percent: float = 0, quantile: float = 0.5) -> float:
    """Return a quantile of the SDs across runs, as a share of the span without `trim_percent` at either end."""
    low, high = np.nanpercentile(times.to_numpy(dtype=float), [trim_percent, 100 - trim_percent])
    return float(times.std(axis=1).quantile(quantile) / (high - low))


def lowess_times(times: pd.DataFrame) -> pd.DataFrame:
    """Return the baseline's times: every run mapped by LOWESS to the run with the most peptides."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    reference = times.count().idxmax()
    aligned = times.copy()
    for run in times.columns.drop(reference):
        pairs = times[[run, reference]].dropna()
        run_times = pairs[run].to_numpy()
        reference_times = pairs[reference].to_numpy()
        # Interpolating over a thousandth of the gradient saves most of the time on large runs.
        curve = lowess(reference_times, run_times, frac=LOWESS_FRACTION, delta=0.001 * np.ptp(run_times))
        aligned[run] = np.interp(times[run], curve[:, 0], curve[:, 1])
    return aligned


def lowess_spread(times: pd.DataFrame, trim_percent: float = 0) -> float:
    """Return the `spread` that the baseline reaches from raw times."""
    return spread(lowess_times(times), trim_percent)


def bend(rt: np.ndarray) -> np.ndarray:
    """Return one run's times on a later, 1.6 times longer and curved gradient. The order of elution is kept."""
    start = np.nanmin(rt)
    span = np.nanmax(rt) - start
    share = (rt - start) / span
    return start + 3 + 1.6 * span * (0.7 * share + 0.3 * share**2 + 0.03 * np.sin(2 * np.pi * share))
