"""The settings of a simulated run, and what all simulated instruments have in common."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

WINDOWED_SCHEMES = ("fixed", "variable", "overlapping", "staggered")
SCHEMES = (*WINDOWED_SCHEMES, "mse", "all-ion", "prm", "dda")
SCAN_RANGE_MZ = (50.0, 2000.0)
MOBILITY_RANGE = (0.6, 1.3)  # 1/K0

# Waters' numbers for the kinds of scan.
MS1_FUNCTION = 1
MS2_FUNCTION = 2
LOCK_MASS_FUNCTION = 3


@dataclass(frozen=True)
class Method:
    """The options of `write_run`."""

    scheme: str = "fixed"  # "mse" is Waters', with lock-mass scans; "all-ion" has no precursor elements
    mobility: str | None = None  # "array" has a value for each peak, "bins" a spectrum for each step
    mobility_step: float = 0.025
    minutes: float = 3.0
    stop_min: float = np.inf  # where the acquisition ends early
    cycle_s: float = 2.0
    fwhm_s: float = 6.0
    mz_range: tuple[float, float] = (400, 1000)
    n_windows: int = 12
    has_ms1: bool = True
    targets: pd.DataFrame | None = None  # of PRM: peptidoform, charge and rt_min; by default the sample's
    dilution: float = 1.0  # the sample is so many times weaker, and the background is not
    ppm: float = 4.0  # the mean mass error
    drift_ppm: float = 3.0  # either way, over the run
    scatter: float = 0.004  # of a peptide's time about the gradient, as a share of the run
    ratio_sd: float = 0.2  # of ln(an ion's intensity / the table's)
    fewest_ions: int = 3  # the detection limit
    n_noise: int = 40  # peaks in a scan
    interferers_per_min: int = 100
    background: pd.DataFrame | None = None  # as `spectra_of` gives it; by default simulated
    indexed: bool = True
    seed: int = 0

    def __post_init__(self):
        assert self.scheme in SCHEMES
        assert self.mobility in (None, "array", "bins")

    @property
    def vendor(self):
        """Return the maker whose files look like this run's."""
        if self.mobility:
            return "Bruker"
        return "Waters" if self.scheme == "mse" else "Thermo"
