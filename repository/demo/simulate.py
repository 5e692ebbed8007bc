"""A seeded, simulated study of mouse and rat, written as PLGS experiment zips. It scales, for the benchmarks."""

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
    SPECIES,
    STANDARD,
    Proteome,
    describe_peptides,
    make_ions,
    make_proteome,
    random_sequences,
)
from ionrepo.science.masses import WATER

TISSUES = ("liver", "brain", "heart", "kidney", "lung", "spleen", "skeletal muscle", "testis", "pancreas", "thymus")
_GRADIENTS = ((90.0, 1.0, "Lab A"), (60.0, 0.8, "Lab B"), (120.0, 1.2, "Lab A"))  # minutes, bend, laboratory
_COUNTS_PER_FMOL = 1500
_FAINTEST_PRECURSOR, _FAINTEST_PRODUCT = 1500, 150


@dataclass(frozen=True)
class SimulatedRun:
    name: str
    path: Path
    organism: str
    tissue: str
    laboratory: str
    gradient_min: float
    bend: float
    is_bad: bool


@dataclass(frozen=True)
class Study:
    runs: list[SimulatedRun]
    standard: tuple[str, float]
    complex: dict[str, float]  # copies, by gene
    isoform_genes: tuple[str, ...]
    amounts: pd.DataFrame  # the true fmol, by organism, tissue and accession


def simulate_study(
    folder: Path, *, seed: int = 1, n_proteins: int = 150, replicates: int = 3, tissues: int = 3
) -> Study:
    """2 species x `tissues` x `replicates` good runs, and one bad one."""
    random = np.random.default_rng(seed)
    proteome = make_proteome(random, n_proteins)
    amounts = _true_amounts(random, proteome, TISSUES[:tissues])
    design = [*product(SPECIES, range(tissues), range(1, replicates + 1)), ("mouse", 0, replicates + 1)]
    runs = []
    for number, (organism, place, replicate) in enumerate(design):
        minutes, bend, laboratory = _GRADIENTS[place % len(_GRADIENTS)]
        name = f"{organism}_{TISSUES[place].split()[-1]}_{replicate}"
        is_bad = replicate > replicates
        run = SimulatedRun(name, folder / f"{name}.zip", organism, TISSUES[place], laboratory, minutes, bend, is_bad)
        own = amounts[amounts["organism"].isin([organism, ""]) & (amounts["tissue"] == run.tissue)]
        rows = _simulate_run(random, proteome, own, run)
        resolution = 8000 if is_bad else random.normal(23_000, 400)
        write_experiment(run.path, name, rows, resolution, date(2024, 1, 8) + timedelta(days=number))
        runs.append(run)
    return Study(runs, STANDARD, COMPLEX, ISOFORM_GENES, amounts.drop(columns="protein"))


def _true_amounts(random: np.random.Generator, proteome: Proteome, tissues: tuple[str, ...]) -> pd.DataFrame:
    proteins = proteome.proteins.rename_axis("protein").reset_index()
    family = (proteins["protein"].to_numpy() + 1) // 2  # orthologues lie side by side
    base = random.lognormal(np.log(15), 1.1, family.max() + 1)
    is_named = ~proteins["gene"].str.startswith("Sim")
    parts = []
    for tissue in tissues:
        level = (base * random.lognormal(0, 0.5, len(base)))[family] * random.lognormal(0, 0.15, len(family))
        is_present = (random.random(len(base)) > 0.2)[family] | is_named
        fmol = (proteins["gene"].map(COMPLEX) * random.uniform(60, 160)).fillna(pd.Series(level + 20 * is_named))
        fmol[0] = STANDARD[1]
        parts.append(proteins.assign(tissue=tissue, fmol=fmol)[is_present])
    return pd.concat(parts, ignore_index=True)


def _simulate_run(
    random: np.random.Generator, proteome: Proteome, amounts: pd.DataFrame, run: SimulatedRun
) -> pd.DataFrame:
    """A row per protein, match and fragment."""
    owners = proteome.members.merge(amounts)
    is_doubtful = (owners["fmol"] < 4) & (owners["protein"] % 3 == 0)
    owners = owners.assign(database="Regular", fpr=np.where(is_doubtful, 6.5, 0.0))
    fmol = owners.groupby("peptide")["fmol"].sum()
    peptides = proteome.peptides.loc[fmol.index]
    loading = random.lognormal(0, 0.15) * (0.12 if run.is_bad else 1)
    targets = _measure(random, peptides, fmol * peptides["response"] * _COUNTS_PER_FMOL * loading, run)
    matches = pd.concat([_with_products(random, targets, proteome.ions, run), _side_matches(random, targets)])

    decoys = describe_peptides(random, random_sequences(random, len(peptides) // 30 + 3))
    false_matches = _measure(random, decoys, pd.Series(random.lognormal(9, 0.5, len(decoys))), run)
    false_matches = _with_products(random, false_matches, make_ions(random, decoys), run)
    names = "RANDOM" + (false_matches["peptide"] // 3).astype(str)
    false_matches = false_matches.assign(
        accession=names, entry=names, database="Random", fpr=2.0, feature=false_matches["feature"] + 10**7
    )
    real_matches = owners.merge(matches, on="peptide").sort_values(["protein", "feature"], kind="stable")
    return pd.concat([real_matches, false_matches], ignore_index=True)


def _measure(random: np.random.Generator, peptides: pd.DataFrame, true: pd.Series, run: SimulatedRun) -> pd.DataFrame:
    size = len(peptides)
    intensity = true * random.lognormal(0, 0.05 + 8 / np.sqrt(true))
    share = (peptides["elution"] / 1.3) ** (run.bend * random.normal(1, 0.01)) * (0.45 if run.is_bad else 0.9)
    width = (3 if run.is_bad else 1) * run.gradient_min / 450
    measured = peptides.drop(columns="site_masses").assign(
        peptide=peptides.index,
        feature=3 * peptides.index,
        parent=peptides["sequence"],
        intensity=intensity.round(),
        rt=4 + share * run.gradient_min + random.normal(0, width / 6, size),
        fwhm=width * random.lognormal(0, 0.15, size),
        ppm=random.normal(9, 4, size) if run.is_bad else random.normal(random.normal(0, 0.2), 1.5, size),
        mobility=peptides["mobility"] + random.normal(0, 0.3, size),
    )
    return measured[intensity * random.lognormal(0, 0.3, size) > _FAINTEST_PRECURSOR]


def _with_products(
    random: np.random.Generator, matches: pd.DataFrame, ions: pd.DataFrame, run: SimulatedRun
) -> pd.DataFrame:
    products = ions.rename(columns={"mhp": "product_mhp", "charge": "product_charge"})
    products = products.merge(matches[["peptide", "intensity"]])
    true = products.pop("intensity") * products.pop("f1")
    noise = random.lognormal(0, (0.6 if run.is_bad else 0.05) + 2 / np.sqrt(true))
    products["product_intensity"] = (true * noise).round()
    return matches.merge(products[products["product_intensity"] > _FAINTEST_PRODUCT], on="peptide", how="left")


def _side_matches(random: np.random.Generator, targets: pd.DataFrame) -> pd.DataFrame:
    """Strong peptides also show up after losing water, or their first residue, in the source."""
    strong = targets[(targets["intensity"] > 20 * _FAINTEST_PRECURSOR) & (targets["modification"] == "None")]
    strong = strong.assign(intensity=(strong["intensity"] / 12).round())
    lost, cut = (strong[random.random(len(strong)) < 0.15] for _ in range(2))
    shortened = describe_peptides(random, cut["sequence"].str[1:].tolist())[["sequence", "mhp"]].set_axis(cut.index)
    return pd.concat(
        [
            lost.assign(match_type="NeutralLoss_H2O", mhp=lost["mhp"] - WATER, feature=lost["feature"] + 1),
            cut.assign(match_type="InSource", feature=cut["feature"] + 2, **shortened),
        ]
    )
