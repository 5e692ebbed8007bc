"""Simulated studies whose proteins' levels are known."""

import numpy as np
import pandas as pd

from support.tables import RESIDUES

# Of a protein's peptides. The three strongest average 1, so Hi3 is the protein's level.
_RESPONSES = np.array([1.5, 1, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05])


def peptide(number):
    """Return a tryptic peptide that no other number gives."""
    return "".join(RESIDUES[int(digit, 16)] for digit in f"{number:06x}") + "K"


def measured(levels, n_peptides=5, noise=0.0, seed=0):
    """Return rows in the plain format, with one fragment a peptide.

    `levels` is proteins x runs, with NaN where a run lacks a protein. `noise` is the SD of ln(intensity).
    """
    table = pd.DataFrame(levels).rename_axis(index="protein", columns="run")
    present = table.stack().dropna().rename("level").reset_index()
    rows = present.merge(pd.DataFrame({"rank": range(n_peptides)}), "cross")
    protein_number, _ = pd.factorize(rows["protein"], sort=True)
    peptide_number = protein_number * len(_RESPONSES) + rows["rank"]
    noise_factor = np.random.default_rng(seed).lognormal(0, noise, len(rows))
    return rows[["run", "protein"]].assign(
        peptide=peptide_number.map(peptide),
        charge=2,
        ion="y3",
        intensity=rows["level"] * _RESPONSES[rows["rank"]] * noise_factor,
    )
