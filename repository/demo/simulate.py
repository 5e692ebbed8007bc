"""A seeded, simulated study of mouse and rat, written as PLGS experiment zips. One run is in memory at a time."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.demo.plgs_files import write_experiment
from ionrepo.demo.proteome import (
    COMPLEX,
    ISOFORM_GENES,
    NAMED_GENES,
    SPECIES,
    STANDARD,
    Proteome,
    describe_peptides,
    loss_mass,
    make_proteome,
    random_residues,
    site_masses,
    true_amounts,
)
from ionrepo.demo.reference_files import write_reference

TISSUES = ("liver", "brain", "heart", "kidney", "lung", "spleen", "skeletal muscle", "testis", "pancreas", "thymus")
_GRADIENTS = ((90.0, 1.1, "Lab A"), (60.0, 0.8, "Lab B"), (120.0, 1.25, "Lab A"))  # minutes, bend, laboratory
_COUNTS_PER_FMOL = 1500
_FAINTEST_PRECURSOR, _FAINTEST_PRODUCT = 1500, 150
_DATABASE_SIZE = 20_000  # the random proteins that a decoy match can fall on


@dataclass(frozen=True)
class SimulatedRun:
    name: str
    path: Path
    organism: str
    tissue: str
    laboratory: str
    gradient_min: float
    bend: float  # the exponent of the gradient's curve
    is_bad: bool


@dataclass(frozen=True)
class Study:
    runs: list[SimulatedRun]
    standard: tuple[str, float]  # accession and fmol
    complex: dict[str, float]  # copies, by gene
    isoforms: tuple[str, ...]  # accessions; the two of a pair lie side by side
    isoform_genes: tuple[str, ...]
    amounts: pd.DataFrame  # the truth: organism, tissue, accession, gene, fmol
    reference_files: list[Path]  # the proteins' sequences, and the complex


def simulate_study(
    folder: Path, *, seed: int = 1, n_proteins: int = 150, replicates: int = 3, tissues: int = 3
) -> Study:
    """Write 2 species x `tissues` x `replicates` good runs, and one bad one. A run has 8 to 9 matches a protein."""
    if n_proteins < len(NAMED_GENES) or replicates < 1 or not 1 <= tissues <= len(TISSUES):
        raise ValueError(f"A study needs at least {len(NAMED_GENES)} proteins, a replicate and 1 to 10 tissues.")
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    proteome = make_proteome(random, n_proteins)
    amounts = true_amounts(random, proteome.proteins, TISSUES[:tissues])
    runs = _design(folder, replicates, tissues)
    for number, run in enumerate(runs):
        own = amounts[(amounts["organism"] == run.organism) & (amounts["tissue"] == run.tissue)]
        resolution = 8000 if run.is_bad else random.normal(23_000, 400)
        day = date(2024, 1, 8) + timedelta(days=number)
        write_experiment(run.path, run.name, *_simulate_run(random, proteome, own, run), resolution, day)
    isoforms = proteome.proteins[proteome.proteins["gene"].isin(ISOFORM_GENES)]["accession"]
    truth = amounts[["organism", "tissue", "accession", "gene", "fmol"]]
    return Study(
        runs, STANDARD, dict(COMPLEX), tuple(sorted(isoforms)), ISOFORM_GENES, truth, write_reference(folder, proteome)
    )


def _design(folder: Path, replicates: int, tissues: int) -> list[SimulatedRun]:
    runs = []
    good = product(enumerate(SPECIES), range(tissues), range(1, replicates + 1))
    for (shift, organism), place, replicate in [*good, ((0, "mouse"), 0, replicates + 1)]:
        # Shifted by species, so that no tissue is tied to one gradient.
        minutes, bend, laboratory = _GRADIENTS[(place + shift) % len(_GRADIENTS)]
        name = f"{organism}_{TISSUES[place].split()[-1]}_{replicate}"
        path, is_bad = folder / f"{name}.zip", replicate > replicates
        runs.append(SimulatedRun(name, path, organism, TISSUES[place], laboratory, minutes, bend, is_bad))
    return runs


def _simulate_run(
    random: np.random.Generator, proteome: Proteome, amounts: pd.DataFrame, run: SimulatedRun
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The matches, a row per protein and feature, and the products of those features."""
    owners = proteome.members.merge(amounts, on="protein")
    is_doubtful = (owners["fmol"] < 5) & (owners["protein"] % 3 == 0)
    owners = owners.assign(database="Regular", fpr=np.where(is_doubtful, 6.5, 0.0))
    fmol = owners.groupby("peptide")["fmol"].sum()
    loading = random.lognormal(0, 0.15) * (0.08 if run.is_bad else 1)
    true = fmol * proteome.peptides["response"][fmol.index] * _COUNTS_PER_FMOL * loading

    # Decoys are drawn afresh for every run, which is why they do not replicate.
    count = len(true) // 30 + 3
    decoys, decoy_ions = describe_peptides(random, random_residues(random, count), np.zeros(count, bool))
    decoys.index += len(proteome.peptides)
    decoy_ions["peptide"] += len(proteome.peptides)
    true = pd.concat([true, pd.Series(random.lognormal(8.5, 0.5, count), decoys.index)])
    owners = pd.concat([owners, _decoy_owners(random, decoys.index, len(proteome.proteins))], ignore_index=True)

    intact = _measure(random, pd.concat([proteome.peptides.loc[fmol.index], decoys]), true, run)
    products = _products(random, intact, pd.concat([proteome.ions, decoy_ions], ignore_index=True), run)
    features = pd.concat([intact, *_side_matches(random, intact)], ignore_index=True)
    matches = owners.merge(features.assign(feature=features.index + 1), on="peptide")
    return matches.assign(start=matches["start"] + (matches["match_type"] == "InSource")), products


def _decoy_owners(random: np.random.Generator, peptides: pd.Index, first_key: int) -> pd.DataFrame:
    drawn = random.integers(_DATABASE_SIZE, size=len(peptides) // 2)
    number = pd.Series(random.choice(drawn, len(peptides)))
    name = "RANDOM" + number.astype(str)
    return pd.DataFrame(
        {
            "protein": first_key + number,
            "peptide": peptides,
            "start": random.integers(400, size=len(peptides)),
            "accession": name,
            "entry": name,
            "description": "Random Sequence " + number.astype(str),
            "database": "Random",
            "fpr": 2.0,
        }
    )


def _measure(random: np.random.Generator, peptides: pd.DataFrame, true: pd.Series, run: SimulatedRun) -> pd.DataFrame:
    """The peptides that are detected. Weak ones are noisier, and more often missed."""
    size = len(peptides)
    intensity = true * random.lognormal(0, 0.03 + 7 / np.sqrt(true + _FAINTEST_PRECURSOR))
    share = peptides["elution"] ** (run.bend * random.normal(1, 0.01)) * (0.45 if run.is_bad else 0.9)
    width = (3 if run.is_bad else 1) * run.gradient_min / 450
    measured = peptides.assign(
        peptide=peptides.index,
        parent=peptides["sequence"],
        intensity=intensity.round(),
        score=np.clip(np.log10(intensity) + random.normal(2.5, 0.3, size), 5, 10),
        rt=4 + share * run.gradient_min + random.normal(0, width / 6, size),
        fwhm=width * random.lognormal(0, 0.15, size),
        ppm=_mass_errors(random, intensity.to_numpy(), run),
        mobility=peptides["mobility"] + random.normal(0, 0.3, size),
    )
    return measured[intensity * random.lognormal(0, 0.3, size) > _FAINTEST_PRECURSOR].reset_index(drop=True)


def _mass_errors(random: np.random.Generator, intensity: np.ndarray, run: SimulatedRun) -> np.ndarray:
    spread = 1 + 50 / np.sqrt(intensity + _FAINTEST_PRODUCT)
    return random.normal(9, 2.5 * spread) if run.is_bad else random.normal(random.normal(0, 0.2), spread)


def _products(random: np.random.Generator, intact: pd.DataFrame, ions: pd.DataFrame, run: SimulatedRun) -> pd.DataFrame:
    row = pd.Index(intact["peptide"]).get_indexer(ions["peptide"])
    ions, row = ions[row >= 0], row[row >= 0]
    true = intact["intensity"].to_numpy()[row] * ions["f1"].to_numpy()
    spread = (0.6 if run.is_bad else 0.05) + 2 / np.sqrt(true + _FAINTEST_PRODUCT)
    intensity = (true * random.lognormal(0, spread)).round()
    products = ions.assign(
        feature=row + 1,
        intensity=intensity,
        rt=random.normal(intact["rt"].to_numpy()[row], intact["fwhm"].to_numpy()[row] / 25),
        ppm=_mass_errors(random, intensity, run),
    )
    # Beside the noise floor, ions far below their precursor are lost among those of co-eluting peptides.
    is_seen = intensity > _FAINTEST_PRODUCT + 0.002 * intact["intensity"].to_numpy()[row]
    return products[is_seen & (random.random(len(intact)) > 0.01)[row]].reset_index(drop=True)


def _side_matches(random: np.random.Generator, intact: pd.DataFrame) -> list[pd.DataFrame]:
    """Add strong peptides once more, as after losing water, ammonia or their first residue in the source."""
    strong = intact[(intact["intensity"] > 20 * _FAINTEST_PRECURSOR) & (intact["modification"] == "None")]
    strong = strong.assign(intensity=(strong["intensity"] / 12).round(), score=0.0)
    lost, cut = (strong[random.random(len(strong)) < 0.15] for _ in range(2))
    loss = random.choice(["H2O", "NH3"], len(lost))
    first = site_masses(cut["sequence"].to_numpy().astype("S1").view(np.uint8))
    return [
        lost.assign(match_type=np.strings.add("NeutralLoss_", loss), mhp=lost["mhp"] - loss_mass(loss)),
        cut.assign(match_type="InSource", sequence=cut["sequence"].str[1:], mhp=cut["mhp"] - first, charge=1.0),
    ]
