"""The true properties of simulated peptides: their masses, charges and elution, and how they fragment.

Peptides come as *residues*: a row of ASCII codes for each, padded with zeros. `mhp` is PLGS's name for the mass of the
singly protonated molecule, MH+.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.chemistry.masses import PROTON, WATER, formula_mass, residue_masses
from ionrepo.science.retention.alignment import hydrophobicity

_RESIDUE_POOL = np.frombuffer(b"AAACDDEEFGGHIILLLMNPQSSTTVVWY", np.uint8)  # the commoner ones several times
_SHORTEST_PEPTIDE = 8
_LONGEST_PEPTIDE = 18
_Y_PER_B = 4  # in intensity
_PROLINE_EFFECT = 4  # on the intensity of a cleavage before it
_PLAIN_PER_LOSS = 3  # in intensity
_SHORTEST_ION = 2
_SHARE_OF_IONS_PRESENT = 0.8  # real spectra have gaps in their ladders, however strong the peptide
_SHARE_WITH_LOSS = 0.15
_SHORTEST_DOUBLY_CHARGED = 10
_SHARE_DOUBLY_CHARGED = 0.2
_SUM_OF_F1 = 0.4  # over a peptide's ions


class DescribedPeptides(NamedTuple):
    """Some peptides and their fragments."""

    # A row per peptide: sequence, modification and match_type as PLGS writes them, mhp, charge (the mean over its
    # states), elution (0 to 1, from the gradient's start to its end) and mobility.
    peptides: pd.DataFrame
    # A row per ion: peptide (a row of the first table), series, ordinal, product_mhp, f1, loss and product_charge.
    ions: pd.DataFrame


def random_residues(random: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` random tryptic peptides, as rows of ASCII codes that are padded with zeros."""
    residues = random.choice(_RESIDUE_POOL, (count, _LONGEST_PEPTIDE))
    residues[residues[:, 0] == ord("P"), 0] = ord("A")  # trypsin does not cut before a proline
    last = random.integers(_SHORTEST_PEPTIDE - 1, _LONGEST_PEPTIDE, count)
    residues[np.arange(count), last] = random.choice([ord("K"), ord("R")], count)
    residues[np.arange(_LONGEST_PEPTIDE) > last[:, None]] = 0
    return residues


def describe_peptides(random: np.random.Generator, residues: np.ndarray, is_oxidized: np.ndarray) -> DescribedPeptides:
    """Draw the properties of these peptides. Every cysteine is alkylated, and oxidation takes the first methionine."""
    count, longest = residues.shape
    is_methionine = residues == ord("M")
    is_first_methionine = is_methionine & (is_methionine.cumsum(axis=1) == 1)
    has_oxygen = is_first_methionine & is_oxidized[:, None]
    masses = site_masses(residues) + np.where(has_oxygen, formula_mass("O"), 0)
    mhp = masses.sum(axis=1) + WATER + PROTON
    sequences = residues.view(f"S{longest}").ravel().astype(str)

    # Elution follows hydrophobicity loosely, and an oxidized peptide comes earlier.
    deviation = random.normal(0, 0.04, count) - np.where(is_oxidized, 0.05, 0)
    elution = (hydrophobicity(sequences.tolist()) + 2) / 45 + deviation
    # Charge and mobility rise with the mass.
    mean_charge = 2 + (mhp - 1500) / 500 + random.normal(0, 0.2, count)
    mobility = 20 + mhp / 22 + random.normal(0, 3, count)
    peptides = pd.DataFrame(
        {
            "sequence": sequences,
            "modification": _plgs_modifications(is_alkylated=residues == ord("C"), has_oxygen=has_oxygen),
            "match_type": np.where(is_oxidized, "VarMod", "PepFrag1"),
            "mhp": mhp,
            "charge": np.clip(mean_charge, 2, 3),
            "elution": np.clip(elution, 0.005, 1),
            "mobility": mobility,
        }
    )
    return DescribedPeptides(peptides=peptides, ions=_draw_ions(random, _full_ladders(residues, masses)))


def peptide_lengths(residues: np.ndarray) -> np.ndarray:
    """Return the number of residues in each row."""
    return np.count_nonzero(residues, axis=1)


def site_masses(residues: np.ndarray) -> np.ndarray:
    """Return the mass of each residue, with cysteine carbamidomethylated, and 0 for the padding."""
    mass_by_code = np.zeros(256)
    mass_by_code[list(map(ord, residue_masses()))] = list(residue_masses().values())
    mass_by_code[ord("C")] += formula_mass("C2H3NO")
    return mass_by_code[residues]


def loss_mass(loss: np.ndarray) -> np.ndarray:
    """Return the positive mass of each loss, which is named `H2O`, `NH3` or `None`."""
    return np.select([loss == "H2O", loss == "NH3"], [WATER, formula_mass("NH3")])


def _plgs_modifications(is_alkylated: np.ndarray, has_oxygen: np.ndarray) -> pd.Series:
    """Return each peptide's modifications as PLGS lists them: `Carbamidomethyl+C(2);Oxidation+M(5)`, or `None`."""
    is_modified = is_alkylated | has_oxygen
    openings = np.where(has_oxygen[is_modified], "Oxidation+M(", "Carbamidomethyl+C(")
    sites = np.nonzero(is_modified)[1] + 1
    entries = np.strings.add(openings, np.strings.add(sites.astype(str), ")"))
    offsets = np.append(0, is_modified.sum(axis=1).cumsum())
    entries_by_peptide = pa.ListArray.from_arrays(offsets, pa.array(entries, pa.string()))
    return pc.binary_join(entries_by_peptide, ";").to_pandas().replace("", "None")


def _full_ladders(residues: np.ndarray, masses: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of a table of all b ions and then all y ions. `f1` is only their relative strength so far."""
    # An entry per bond, which is counted by the residues before it. Bond 0 gives y-max, the precursor that survives.
    peptide, bond = np.nonzero(residues)
    length = peptide_lengths(residues)[peptide]
    mass_before = (masses.cumsum(axis=1) - masses)[peptide, bond]
    mass_after = masses.sum(axis=1)[peptide] - mass_before
    # A peptide breaks best near its middle, and before a proline.
    strength = np.sin(np.pi * (bond + 1) / (length + 1))
    strength[residues[peptide, bond] == ord("P")] *= _PROLINE_EFFECT
    strength[bond == 0] = 1
    return {
        "peptide": np.tile(peptide, 2),
        "series": np.repeat(["b", "y"], len(peptide)),
        "ordinal": np.concatenate([bond, length - bond]),
        "product_mhp": np.concatenate([mass_before, mass_after + WATER]) + PROTON,
        "f1": np.concatenate([strength / _Y_PER_B, strength]),
    }


def _draw_ions(random: np.random.Generator, ladders: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return `DescribedPeptides.ions`: most of the ladders' ions, and some of those once more with a neutral loss."""
    is_present = random.random(len(ladders["ordinal"])) < _SHARE_OF_IONS_PRESENT
    plain_rows = np.flatnonzero(is_present & (ladders["ordinal"] >= _SHORTEST_ION))
    loss_rows = plain_rows[random.random(len(plain_rows)) < _SHARE_WITH_LOSS]
    loss = np.concatenate([np.full(len(plain_rows), "None"), random.choice(["H2O", "NH3"], len(loss_rows))])
    rows = np.concatenate([plain_rows, loss_rows])
    ions = {name: column[rows] for name, column in ladders.items()}

    strength = ions["f1"] * random.lognormal(0, 0.8, len(rows)) / np.where(loss == "None", 1, _PLAIN_PER_LOSS)
    is_long = ions["ordinal"] >= _SHORTEST_DOUBLY_CHARGED
    is_doubly_charged = is_long & (random.random(len(rows)) < _SHARE_DOUBLY_CHARGED)
    ions["loss"] = loss
    ions["product_mhp"] = ions["product_mhp"] - loss_mass(loss)
    ions["product_charge"] = np.where(is_doubly_charged, 2, 1)
    ions["f1"] = _SUM_OF_F1 * strength / np.bincount(ions["peptide"], strength)[ions["peptide"]]
    return pd.DataFrame(ions).take(np.lexsort((ions["ordinal"], ions["series"], ions["peptide"])))
