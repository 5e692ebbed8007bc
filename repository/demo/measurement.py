"""What one simulated run measures of the true proteins, and what a search makes of it.

1. A peptide's true intensity is its proteins' fmol times its response times the run's loading.
2. Decoy peptides are added. They are drawn afresh for every run, which is why they do not replicate.
3. Each peptide is measured with noise, and the weak ones are missed. What is detected is a *feature*.
4. Each feature's fragments, its *products*, are measured likewise.
5. Some strong peptides are seen once more, after a loss in the source.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.demo.peptides import DescribedPeptides, describe_peptides, loss_mass, random_residues, site_masses
from ionrepo.demo.proteome import Proteome

_COUNTS_PER_FMOL = 1500
_FAINTEST_PRECURSOR = 1500
_FAINTEST_PRODUCT = 150
_FAINTEST_F1 = 0.002  # ions further below their precursor are lost among those of co-eluting peptides
_SHARE_WITHOUT_PRODUCTS = 0.01

_DEAD_TIME_MIN = 4
_PEAK_CAPACITY = 450  # the gradient over the width of a good peak

_DATABASE_SIZE = 20_000  # the random proteins that a decoy match can fall on
_TARGETS_PER_DECOY = 30
_MIN_DECOYS = 3
# Every third protein below this amount is reported with a false positive rate above PLGS's usual limit of 4%.
_DOUBTFUL_FMOL = 5
_DOUBTFUL_FPR = 6.5

_MIN_SIDE_MATCH_PARENT = 20 * _FAINTEST_PRECURSOR
_SIDE_MATCH_SHARE = 0.15  # of the strong peptides, for each kind of side match
_PARENT_PER_SIDE_MATCH = 12  # in intensity


class _Performance(NamedTuple):
    """What sets the bad run apart from the good ones, beside its resolution and its mass errors."""

    loading: float
    used_share_of_gradient: float
    relative_peak_width: float
    fragment_sd: float  # of a strong fragment's log intensity


_GOOD = _Performance(loading=1, used_share_of_gradient=0.9, relative_peak_width=1, fragment_sd=0.05)
_BAD = _Performance(loading=0.08, used_share_of_gradient=0.45, relative_peak_width=3, fragment_sd=0.6)


@dataclass(frozen=True)
class SimulatedRun:
    """One planned run."""

    name: str
    path: Path
    organism: str
    tissue: str
    laboratory: str
    gradient_min: float
    bend: float  # the exponent of the gradient's curve
    is_bad: bool


class SearchResult(NamedTuple):
    """One run's identifications. `feature`, which counts from 1, links the two tables."""

    # A row per protein and feature: the columns of the proteome's `proteins`, `members` and `peptides`, with
    # database, fpr, feature, parent (the uncut sequence), intensity, score, rt, fwhm and ppm.
    matches: pd.DataFrame
    # A row per fragment of a feature: the columns of `Proteome.ions`, with feature, intensity, rt and ppm.
    products: pd.DataFrame


def measure_run(
    random: np.random.Generator, proteome: Proteome, amounts: pd.DataFrame, run: SimulatedRun
) -> SearchResult:
    """Return what a run identifies. `amounts` holds the rows of `true_amounts` for its organism and tissue."""
    # Step 1. `listings` has a row per protein and peptide.
    listings = proteome.members.merge(amounts, on="protein")
    is_doubtful = (listings["fmol"] < _DOUBTFUL_FMOL) & (listings["protein"] % 3 == 0)
    listings = listings.assign(database="Regular", fpr=np.where(is_doubtful, _DOUBTFUL_FPR, 0.0))
    fmol = listings.groupby("peptide")["fmol"].sum()
    loading = random.lognormal(0, 0.15) * _performance(run).loading
    true_intensity = fmol * proteome.peptides["response"][fmol.index] * _COUNTS_PER_FMOL * loading

    # Step 2.
    n_decoys = len(true_intensity) // _TARGETS_PER_DECOY + _MIN_DECOYS
    decoys = _decoy_peptides(random, n_decoys, first_number=len(proteome.peptides))
    decoy_intensity = pd.Series(random.lognormal(8.5, 0.5, n_decoys), decoys.peptides.index)
    decoy_listings = _decoy_listings(random, decoys.peptides.index, first_protein=len(proteome.proteins))
    listings = pd.concat([listings, decoy_listings], ignore_index=True)

    # Steps 3 to 5.
    peptides = pd.concat([proteome.peptides.loc[fmol.index], decoys.peptides])
    intact = _detect_peptides(random, peptides, pd.concat([true_intensity, decoy_intensity]), run)
    products = _detect_products(random, intact, pd.concat([proteome.ions, decoys.ions], ignore_index=True), run)
    features = pd.concat([intact, *_side_matches(random, intact)], ignore_index=True)

    matches = listings.merge(features.assign(feature=features.index + 1), on="peptide")
    matches.loc[matches["match_type"] == "InSource", "start"] += 1  # it has lost its first residue
    return SearchResult(matches=matches, products=products)


def _performance(run: SimulatedRun) -> _Performance:
    return _BAD if run.is_bad else _GOOD


def _decoy_peptides(random: np.random.Generator, count: int, first_number: int) -> DescribedPeptides:
    """Return random peptides and their ions, with the peptides numbered from `first_number`."""
    decoys = describe_peptides(random, random_residues(random, count), is_oxidized=np.zeros(count, bool))
    decoys.peptides.index += first_number
    decoys.ions["peptide"] += first_number
    return decoys


def _decoy_listings(random: np.random.Generator, peptides: pd.Index, first_protein: int) -> pd.DataFrame:
    """Return a row for each decoy peptide, which puts it in a random protein. Such a protein has about two."""
    hit_proteins = random.integers(_DATABASE_SIZE, size=len(peptides) // 2)
    number = pd.Series(random.choice(hit_proteins, len(peptides)))
    name = "RANDOM" + number.astype(str)
    return pd.DataFrame(
        {
            "protein": first_protein + number,
            "peptide": peptides,
            "start": random.integers(400, size=len(peptides)),
            "accession": name,
            "entry": name,
            "description": "Random Sequence " + number.astype(str),
            "database": "Random",
            "fpr": 2.0,
        }
    )


def _detect_peptides(
    random: np.random.Generator, peptides: pd.DataFrame, true_intensity: pd.Series, run: SimulatedRun
) -> pd.DataFrame:
    """Return the peptides that are detected, with what was measured. Weak ones are noisier, and more often missed."""
    performance = _performance(run)
    count = len(peptides)
    intensity_sd = 0.03 + 7 / np.sqrt(true_intensity + _FAINTEST_PRECURSOR)
    intensity = true_intensity * random.lognormal(0, intensity_sd)
    bend = run.bend * random.normal(1, 0.01)
    share_of_gradient = peptides["elution"] ** bend * performance.used_share_of_gradient
    peak_width_min = performance.relative_peak_width * run.gradient_min / _PEAK_CAPACITY
    measured = peptides.assign(
        peptide=peptides.index,
        parent=peptides["sequence"],
        intensity=intensity.round(),
        score=np.clip(np.log10(intensity) + random.normal(2.5, 0.3, count), 5, 10),
        rt=_DEAD_TIME_MIN + share_of_gradient * run.gradient_min + random.normal(0, peak_width_min / 6, count),
        fwhm=peak_width_min * random.lognormal(0, 0.15, count),
        ppm=_mass_errors_ppm(random, intensity.to_numpy(), run),
        mobility=peptides["mobility"] + random.normal(0, 0.3, count),
    )
    is_detected = intensity * random.lognormal(0, 0.3, count) > _FAINTEST_PRECURSOR  # the threshold is not sharp
    return measured[is_detected].reset_index(drop=True)


def _mass_errors_ppm(random: np.random.Generator, intensity: np.ndarray, run: SimulatedRun) -> np.ndarray:
    """Return an error for each peak. Weak peaks scatter more, and the bad run is also off by 9 ppm."""
    sd_ppm = 1 + 50 / np.sqrt(intensity + _FAINTEST_PRODUCT)
    if run.is_bad:
        return random.normal(9, 2.5 * sd_ppm)
    calibration_ppm = random.normal(0, 0.2)
    return random.normal(calibration_ppm, sd_ppm)


def _detect_products(
    random: np.random.Generator, features: pd.DataFrame, ions: pd.DataFrame, run: SimulatedRun
) -> pd.DataFrame:
    """Return the ions that are detected of these features' peptides, with what was measured."""
    feature_row = pd.Index(features["peptide"]).get_indexer(ions["peptide"])
    has_feature = feature_row >= 0
    ions = ions[has_feature]
    feature_row = feature_row[has_feature]

    precursor_intensity = features["intensity"].to_numpy()[feature_row]
    true_intensity = precursor_intensity * ions["f1"].to_numpy()
    intensity_sd = _performance(run).fragment_sd + 2 / np.sqrt(true_intensity + _FAINTEST_PRODUCT)
    intensity = (true_intensity * random.lognormal(0, intensity_sd)).round()
    products = ions.assign(
        feature=feature_row + 1,
        intensity=intensity,
        rt=random.normal(features["rt"].to_numpy()[feature_row], features["fwhm"].to_numpy()[feature_row] / 25),
        ppm=_mass_errors_ppm(random, intensity, run),
    )
    is_above_noise = intensity > _FAINTEST_PRODUCT + _FAINTEST_F1 * precursor_intensity
    has_products = random.random(len(features)) > _SHARE_WITHOUT_PRODUCTS
    return products[is_above_noise & has_products[feature_row]].reset_index(drop=True)


def _side_matches(random: np.random.Generator, intact: pd.DataFrame) -> list[pd.DataFrame]:
    """Return features of strong peptides that lost water or ammonia in the source, and of some that lost a residue."""
    strong = intact[(intact["intensity"] > _MIN_SIDE_MATCH_PARENT) & (intact["modification"] == "None")]
    strong = strong.assign(intensity=(strong["intensity"] / _PARENT_PER_SIDE_MATCH).round(), score=0.0)
    with_loss = strong[random.random(len(strong)) < _SIDE_MATCH_SHARE]
    cut = strong[random.random(len(strong)) < _SIDE_MATCH_SHARE]
    loss = random.choice(["H2O", "NH3"], len(with_loss))
    first_residue = cut["sequence"].to_numpy().astype("S1").view(np.uint8)
    return [
        with_loss.assign(match_type=np.strings.add("NeutralLoss_", loss), mhp=with_loss["mhp"] - loss_mass(loss)),
        cut.assign(
            match_type="InSource",
            sequence=cut["sequence"].str[1:],
            mhp=cut["mhp"] - site_masses(first_residue),
            charge=1.0,
        ),
    ]
