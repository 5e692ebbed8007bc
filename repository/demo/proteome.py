"""The truth behind the simulated study: proteins, their peptides, and how those fragment and elute."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.science.masses import PROTON, WATER, formula_mass, residue_masses
from ionrepo.science.modifications import unimod
from ionrepo.science.retention import hydrophobicity

SPECIES = ("mouse", "rat")
COMPLEX = {"Pdha1": 1.0, "Pdhb": 1.0, "Dlat": 1.0, "Dld": 0.5}
ISOFORM_GENES = ("Tpm1", "Pkm")
STANDARD = ("SIM-STD", 50.0)

_RESIDUES = np.array(list("AAACDDEEFGGHIILLLMNPQSSTTVVWY"))
_CONSERVED = 0.7  # of a mouse protein's peptides, in its rat orthologue
_LOSS_MASSES = {"None": 0.0, "H2O": WATER, "NH3": formula_mass("NH3")}


@dataclass(frozen=True)
class Proteome:
    proteins: pd.DataFrame  # accession, entry, gene, organism (empty for the standard)
    members: pd.DataFrame  # protein, peptide
    peptides: pd.DataFrame  # sequence, modification, match_type, mhp, charge, elution, mobility, response
    ions: pd.DataFrame  # peptide, series, ordinal, loss, charge, mhp, f1


def random_sequences(random: np.random.Generator, count: int) -> list[str]:
    letters = random.choice(_RESIDUES, (count, 17))
    ends = zip(letters, random.integers(7, 18, count), random.choice(["K", "R"], count), strict=True)
    return ["".join(row[:length]) + last for row, length, last in ends]


def make_proteome(random: np.random.Generator, n_proteins: int) -> Proteome:
    genes = [*COMPLEX, *(gene for gene in ISOFORM_GENES for _ in range(2))]
    genes += [f"Sim{number}" for number in range(len(genes) + 1, n_proteins + 1)]
    proteins, members = [(STANDARD[0], "STD_SIM", "Standard", "")], list[tuple[int, int]]()
    response: list[float] = []

    def new_peptides(responses: np.ndarray) -> np.ndarray:
        response.extend(responses)
        return np.arange(len(response) - len(responses), len(response))

    def new_protein(size: int) -> np.ndarray:
        # Hi3 rests on this: every protein's three best peptides respond about alike per mole.
        return new_peptides(np.r_[random.normal(1, 0.03, 3), random.uniform(0.05, 0.7, size - 3)])

    members += [(0, peptide) for peptide in new_protein(10)]
    for number, gene in enumerate(genes, 1):
        is_second_isoform = number > 1 and genes[number - 2] == gene
        own = new_protein(4 if is_second_isoform else int(random.integers(7, 14)))
        for organism in SPECIES:
            if organism == "rat":
                is_changed = random.random(len(own)) > _CONSERVED
                own[is_changed] = new_peptides(np.array(response)[own[is_changed]])
            shared = [p for owner, p in members[-60:] if owner == len(proteins) - 2][-3:] if is_second_isoform else []
            members += [(len(proteins), peptide) for peptide in [*own, *shared]]
            entry = f"{gene.upper()}{'B' * is_second_isoform}_{organism.upper()}"
            proteins.append((f"SIM-{organism[0].upper()}{number:04d}", entry, gene, organism))

    peptides = describe_peptides(random, random_sequences(random, len(response))).assign(response=response)
    owners = pd.DataFrame(members, columns=["protein", "peptide"])
    oxidized = peptides[peptides["sequence"].str.contains("M") & (random.random(len(peptides)) < 0.2)]
    forms = describe_peptides(random, oxidized["sequence"].tolist(), oxidize=True)
    form_of = pd.Series(len(peptides) + np.arange(len(forms)), oxidized.index, name="form")
    form_owners = owners.join(form_of, on="peptide", how="inner")[["protein", "form"]].set_axis(owners.columns, axis=1)
    peptides = pd.concat([peptides, forms.assign(response=oxidized["response"].to_numpy() / 10)], ignore_index=True)
    return Proteome(
        pd.DataFrame(proteins, columns=["accession", "entry", "gene", "organism"]),
        pd.concat([owners, form_owners], ignore_index=True),
        peptides,
        make_ions(random, peptides),
    )


def describe_peptides(random: np.random.Generator, sequences: list[str], *, oxidize: bool = False) -> pd.DataFrame:
    masses = residue_masses() | {"C": residue_masses()["C"] + (unimod(4).mass or 0)}
    site_masses, written = [], []
    for sequence in sequences:
        own = np.array([masses[residue] for residue in sequence])
        named = [f"Carbamidomethyl+C({site})" for site, residue in enumerate(sequence, 1) if residue == "C"]
        if oxidize:
            own[sequence.index("M")] += unimod(35).mass or 0
            named.append(f"Oxidation+M({sequence.index('M') + 1})")
        site_masses.append(own)
        written.append(";".join(named) or "None")
    mhp = np.array([own.sum() for own in site_masses]) + WATER + PROTON
    index = hydrophobicity(sequences)
    return pd.DataFrame(
        {
            "sequence": sequences,
            "site_masses": site_masses,
            "modification": written,
            "match_type": "VarMod" if oxidize else "PepFrag1",
            "mhp": mhp,
            "charge": 2 + (mhp > 1750),
            "elution": np.clip((index - 2) / 33 + random.normal(0, 0.04, len(mhp)) - 0.05 * oxidize, 0.01, 1.3),
            "mobility": 20 + mhp / 22 + random.normal(0, 3, len(mhp)),
        }
    )


def make_ions(random: np.random.Generator, peptides: pd.DataFrame) -> pd.DataFrame:
    """The b and y ladders, some losses, and y-max. y ions are stronger, most of all before a proline."""
    length = peptides["sequence"].str.len().to_numpy()
    peptide = np.repeat(np.arange(len(length)), length)
    start = np.repeat(np.cumsum(length) - length, length)
    bond = np.arange(len(peptide)) - start  # the residues before it
    masses = np.concatenate([np.empty(0), *peptides["site_masses"]])
    before = np.cumsum(masses) - masses
    before -= before[start]
    is_proline = np.array(list("".join(peptides["sequence"]))) == "P"
    strength = np.sin(np.pi * (bond + 1) / (length[peptide] + 1)) * (1 + 3 * is_proline)
    mhp = peptides["mhp"].to_numpy()[peptide]
    y = {"series": "y", "ordinal": length[peptide] - bond, "mhp": mhp - before, "f1": strength}
    b = {"series": "b", "ordinal": bond, "mhp": before + PROTON, "f1": strength / 4}
    plain = pd.concat([pd.DataFrame({"peptide": peptide, **own}) for own in (y, b)], ignore_index=True)
    plain = plain[plain["ordinal"] >= 2].assign(loss="None")
    lost = plain[random.random(len(plain)) < 0.12]
    lost = lost.assign(loss=random.choice(["H2O", "NH3"], len(lost)), f1=lost["f1"] / 4)
    ions = pd.concat([plain, lost]).sort_values(["peptide", "series", "ordinal"], kind="stable", ignore_index=True)
    f1 = ions["f1"] * random.lognormal(0, 0.8, len(ions))
    return ions.assign(
        mhp=ions["mhp"] - ions["loss"].map(_LOSS_MASSES),
        charge=1 + ((ions["ordinal"] > 9) & (random.random(len(ions)) < 0.2)),
        f1=0.4 * f1 / f1.groupby(ions["peptide"]).transform("sum"),
    )
