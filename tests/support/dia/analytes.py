"""What elutes in a simulated run: the sample's precursors, and a background of other spectra."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable
from support.spectra import peptides

PRECURSOR = ["peptidoform", "charge"]
FWHM_PER_SD = 2.355
NOMINAL_STEP_DA = 1.000495  # between the clusters of peptides' masses
# A tailing peak reaches so many SDs to either side of its apex.
SDS_BEFORE_APEX = 5
SDS_AFTER_APEX = 15

_SCANS_IN_AREA = 3  # a table's intensity is that of so many apex scans
_MOST_BACKGROUND_PEPTIDES = 2000
_PEAKS_IN_HEIGHT = 12  # a background spectrum's height is the sum of so many of its strongest peaks


class Gradient:
    """Turns a table's times into the run's. The curve rises, and is bent by up to a tenth of the run."""

    def __init__(self, table_times, method, random):
        self._first = table_times.min()
        self._span = max(table_times.max() - table_times.min(), 1e-9)
        self._minutes = method.minutes
        signs = random.choice([-1, 1], 2)
        self._bow, self._wave = signs * random.uniform([0.05, 0.02], [0.09, 0.035])

    def minutes_at(self, table_times):
        """Return the run's times, of which the first lies at 7% of the run and the last at 93%."""
        share = (np.asarray(table_times, float) - self._first) / self._span
        bent_share = share + self._bow * np.sin(np.pi * share) + self._wave * np.sin(2 * np.pi * share)
        return self._minutes * (0.07 + 0.86 * bent_share)


class Analytes(NamedTuple):
    """Precursors that elute, and their fragments."""

    # charge, precursor_mz, rt_min, sd_min, tailing, ion_mobility, and the apex scan's height (MS2) and ms1_height
    precursors: pd.DataFrame
    # As `spectra_of` gives them, with the intensities of an apex scan. `spectrum` is a row of `precursors`.
    fragments: pd.DataFrame

    @classmethod
    def of_sample(cls, ions, gradient, method, random):
        """Return the analytes of a table of ions. These precursors also have their peptidoform."""
        ions = ions.assign(intensity=ions["intensity"] / _SCANS_IN_AREA / method.dilution)
        precursors = ions.drop_duplicates(PRECURSOR).reset_index(drop=True)
        fragments = _fragments_of_sample(ions, precursors, method, random)
        listed = fragments[: len(ions)].groupby("spectrum").agg({"precursor_mz": "first", "intensity": "sum"})

        # A peptide's charges elute together.
        peptide_of_row, peptidoforms = pd.factorize(precursors["peptidoform"])
        rt_min = gradient.minutes_at(precursors.groupby(peptide_of_row)["rt_min"].median())
        rt_min += method.scatter * method.minutes * random.standard_t(4, len(peptidoforms))
        sd_min = _peak_sds_min(rt_min, method, random)
        tailing = _tailings(len(rt_min), random)

        optional = precursors.reindex(columns=["ion_mobility", "ms1_intensity"]).astype(float)
        mobility = optional["ion_mobility"].fillna(usual_mobility(listed["precursor_mz"], precursors["charge"]))
        ms1_height = optional["ms1_intensity"] / _SCANS_IN_AREA / method.dilution
        eluting = precursors[PRECURSOR].assign(
            precursor_mz=listed["precursor_mz"],
            rt_min=rt_min[peptide_of_row],
            sd_min=sd_min[peptide_of_row],
            tailing=tailing[peptide_of_row],
            ion_mobility=1.01 * mobility + random.normal(0.005, 0.006, len(precursors)),
            height=listed["intensity"],
            ms1_height=ms1_height.fillna(listed["intensity"] / 2),
        )
        return cls(precursors=eluting, fragments=fragments)

    @classmethod
    def of_background(cls, sample, method, random):
        """Return other spectra at random times, as strong as the undiluted sample's and near its precursors' m/z."""
        count = round(method.interferers_per_min * method.minutes)
        pool = _simulated_pool(count, method, random) if method.background is None else method.background
        pool = pool.sort_values(["spectrum", "intensity"], ascending=[True, False], ignore_index=True)
        _, pool_starts, pool_sizes = np.unique(pool["spectrum"], return_index=True, return_counts=True)
        chosen = random.integers(len(pool_starts), size=count)
        starts = pool_starts[chosen]
        sizes = pool_sizes[chosen]
        fragments = pool.iloc[ranges(starts, sizes)]
        spectrum = np.repeat(np.arange(count), sizes)

        sample_heights = random.choice(sample.precursors["height"], count)
        height = method.dilution * sample_heights * random.lognormal(-0.3, 0.7, count)
        is_strongest = ranges(np.zeros(count, int), sizes) < _PEAKS_IN_HEIGHT
        scale = height / np.bincount(spectrum, fragments["intensity"] * is_strongest, count)
        rt_min = random.beta(1.3, 1.3, count) * method.minutes

        # Each use of a spectrum gets another precursor, which whole steps keep at a mass that peptides can have.
        charge = pool["charge"].to_numpy()[starts]
        wanted_mz = random.choice(sample.precursors["precursor_mz"], count) + random.normal(0, 15, count)
        pool_mz = pool["precursor_mz"].to_numpy()[starts]
        mz = pool_mz + np.round((wanted_mz - pool_mz) * charge) * NOMINAL_STEP_DA / charge

        precursors = pd.DataFrame(
            {
                "charge": charge,
                "precursor_mz": mz,
                "rt_min": rt_min,
                "sd_min": _peak_sds_min(rt_min, method, random),
                "tailing": _tailings(count, random),
                "ion_mobility": usual_mobility(mz, charge) + random.normal(0, 0.035, count),
                "height": height,
                "ms1_height": height * random.lognormal(-0.7, 0.7, count),
            }
        )
        fragments = fragments.assign(spectrum=spectrum, intensity=fragments["intensity"] * scale[spectrum])
        return cls(precursors=precursors, fragments=fragments)

    def joined_with(self, others):
        """Return these analytes, followed by the others."""
        renumbered = others.fragments.assign(spectrum=others.fragments["spectrum"] + len(self.precursors))
        return Analytes(
            precursors=pd.concat([self.precursors, others.precursors], ignore_index=True),
            fragments=pd.concat([self.fragments, renumbered], ignore_index=True),
        )


def spectra_of(ions):
    """Return named ions as spectra, a row per peak: spectrum, precursor_mz, charge, mz, intensity and fragment_charge.

    In such a table, a `fragment_charge` of 0 says that the peak's isotopes are listed too, as in a real scan.
    """
    spectrum = ions.groupby(PRECURSOR, sort=False).ngroup().to_numpy()
    table = peptide_table(ions.drop_duplicates(PRECURSOR))
    name_of_row, names = pd.factorize(ions["ion"])
    charge = ions["charge"].to_numpy()
    return pd.DataFrame(
        {
            "spectrum": spectrum,
            "precursor_mz": table.mass[spectrum] / charge + PROTON,
            "charge": charge,
            "mz": table.ion_mzs(spectrum, name_of_row, names.tolist()),
            "intensity": ions["intensity"].to_numpy(float),
            "fragment_charge": ion_columns(names.tolist()).charge[name_of_row],
        }
    )


def peptide_table(rows):
    """Return the `PeptideTable` of the rows' peptidoforms."""
    return PeptideTable(pa.array(rows["peptidoform"].tolist(), pa.string()))


def peak_shape(sds_from_apex, tailing):
    """Return the exponential-Gaussian hybrid, which is 1 at the apex."""
    return np.exp(-(sds_from_apex**2) / np.maximum(2 + tailing * sds_from_apex, 1e-9))


def peak_area(precursors):
    """Return each precursor's area, in intensity x minutes."""
    sds_from_apex, step = np.linspace(-SDS_BEFORE_APEX, SDS_AFTER_APEX, 201, retstep=True)
    shapes = peak_shape(sds_from_apex, precursors["tailing"].to_numpy()[:, None])
    width_min = shapes.sum(axis=1) * step * precursors["sd_min"]
    return precursors["height"] * width_min


def usual_mobility(mz, charge):
    """Return the 1/K0 of a typical peptide with this m/z and charge."""
    return 0.86 + 0.0007 * (mz - 550) - 0.06 * (np.minimum(charge, 3) - 2)


def _fragments_of_sample(ions, precursors, method, random):
    """Return the listed ions with noise in their ratios, and after them the weaker ones that a table does not list."""
    weakest_listed = ions.groupby(PRECURSOR, sort=False)["intensity"].min().to_numpy()
    unlisted = _random_backbone_ions(precursors, weakest_listed, random)
    fragments = spectra_of(pd.concat([ions, unlisted]).drop_duplicates([*PRECURSOR, "ion"], ignore_index=True))
    # A tilt favours the light or the heavy fragments, as another collision energy would.
    tilt = random.normal(0, method.ratio_sd, len(precursors))[fragments["spectrum"]]
    mean_log_factor = tilt * (fragments["mz"] / fragments["precursor_mz"] - 1)
    fragments["intensity"] *= random.lognormal(mean_log_factor, method.ratio_sd)
    return fragments


def _random_backbone_ions(precursors, heights, random):
    """Return each precursor's singly charged y and b ions, at random up to its height. The b ions tend to be weaker."""
    n_bonds = peptide_table(precursors).length - 1
    precursor_of_bond = np.repeat(np.arange(len(precursors)), n_bonds)
    ordinal = ranges(np.ones_like(n_bonds), n_bonds)
    ions = precursors[PRECURSOR].iloc[np.tile(precursor_of_bond, 2)].reset_index(drop=True)
    series = np.repeat(["y", "b"], len(ordinal))
    ions["ion"] = np.char.add(series, np.tile(ordinal, 2).astype(str))
    share_of_height = random.random(len(ions)) ** np.where(series == "y", 2, 5)
    ions["intensity"] = np.tile(heights[precursor_of_bond], 2) * share_of_height
    return ions[ions["ion"] != "b1"]


def _simulated_pool(n_interferers, method, random):
    """Return the spectra of random peptides. Their seed is one that no sample has."""
    sequences = peptides(min(n_interferers, _MOST_BACKGROUND_PEPTIDES) + 1, seed=(method.seed, 15))
    precursors = pd.DataFrame({"peptidoform": sequences, "charge": 2})
    return spectra_of(_random_backbone_ions(precursors, np.ones(len(precursors)), random))


def _peak_sds_min(rt_min, method, random):
    """Return the SDs of peaks at these times, which grow over the run."""
    usual_sd_min = method.fwhm_s / 60 / FWHM_PER_SD
    return usual_sd_min * (0.85 + 0.3 * rt_min / method.minutes) * random.lognormal(0, 0.2, len(rt_min))


def _tailings(count, random):
    return random.gamma(3, 0.15, count).clip(max=1.2)
