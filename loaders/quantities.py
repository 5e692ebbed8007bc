"""A sample's peptide and protein amounts, as the tables that are stored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.amounts import join, quantify


@dataclass(frozen=True)
class Quantities:
    peptides: pd.DataFrame  # group, peptidoform, channel, is_proteotypic, intensity, segmented_intensity, p1
    proteins: pd.DataFrame  # group, channel, n_peptides, n_proteotypic, hi3, molar_fraction, amount_fmol


def quantify_sample(precursors: pd.DataFrame, standard: tuple[str, float] | None) -> Quantities:
    """From target precursors' sequence, peptidoform, channel, proteins and quantity. Channels stay apart."""
    assigned = precursors[["sequence", "peptidoform", "channel", "proteins", "quantity"]].dropna(subset="proteins")
    if assigned["channel"].nunique() <= 1:
        return _quantify_channel(assigned, standard)
    parts = [_quantify_channel(part, standard) for _, part in assigned.groupby("channel")]
    return Quantities(
        pd.concat([part.peptides for part in parts], ignore_index=True),
        pd.concat([part.proteins for part in parts], ignore_index=True),
    )


def _quantify_channel(precursors: pd.DataFrame, standard: tuple[str, float] | None) -> Quantities:
    channel = precursors["channel"].iloc[0] if len(precursors) else ""
    peptide_of, peptidoforms = pd.factorize(precursors["peptidoform"], sort=True)
    intensity = np.bincount(peptide_of, precursors["quantity"].fillna(0), len(peptidoforms)).astype(float)
    intensity[intensity == 0] = np.nan

    # A sequence lies in its proteins whichever of its forms the file lists them for.
    sequence_of = pd.factorize(precursors["sequence"])[0]
    set_of, sets = pd.factorize(precursors["proteins"])
    members = pc.split_pattern(pa.array(sets.array, pa.string()), ";")
    protein_of, accessions = pd.factorize(pc.list_flatten(members).to_pandas(), sort=True)
    place, peptide = join(sequence_of, sequence_of, peptide_of)
    place, protein = join(set_of[place], pc.list_parent_indices(members).to_numpy(), protein_of)
    found = quantify(intensity, peptide[place], protein)

    groups: list[list[str]] = [[] for _ in found.hi3]
    for accession, group in zip(accessions.tolist(), found.group_of_protein.tolist(), strict=True):
        groups[group].append(accession)
    names = pd.array([";".join(group) for group in groups], dtype="str")
    fmol_per_intensity = np.nan
    if standard and standard[0] in accessions:
        fmol_per_intensity = standard[1] / found.hi3[found.group_of_protein[accessions.get_loc(standard[0])]]
    peptides = {
        "group": names[found.pair_group],
        "peptidoform": peptidoforms[found.pair_peptide],
        "channel": channel,
        "is_proteotypic": found.is_proteotypic,
        "intensity": intensity[found.pair_peptide],
        "segmented_intensity": found.segmented_intensity,
        "p1": found.p1,
    }
    proteins = {
        "group": names,
        "channel": channel,
        "n_peptides": found.n_peptides,
        "n_proteotypic": found.n_proteotypic,
        "hi3": found.hi3,
        "molar_fraction": found.molar_fraction,
        "amount_fmol": found.hi3 * fmol_per_intensity,
    }
    return Quantities(pd.DataFrame(peptides, copy=False), pd.DataFrame(proteins, copy=False)[~np.isnan(found.hi3)])
