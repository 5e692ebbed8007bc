"""The truth behind the simulated study: proteins, their amounts, and how their peptides fragment and elute."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.chemistry.masses import PROTON, WATER, formula_mass, residue_masses
from ionrepo.science.prediction.ladders import ranges
from ionrepo.science.retention.alignment import hydrophobicity

SPECIES = {"mouse": "OS=Mus musculus OX=10090", "rat": "OS=Rattus norvegicus OX=10116"}
COMPLEX = {"Pdha1": 1.0, "Pdhb": 1.0, "Dlat": 1.0, "Dld": 0.5}
ISOFORM_GENES = ("Tpm1", "Pkm")
NAMED_GENES = (*COMPLEX, *(gene for gene in ISOFORM_GENES for _ in range(2)))
STANDARD = ("SIM-STD", 50.0)

_RESIDUES = np.frombuffer(b"AAACDDEEFGGHIILLLMNPQSSTTVVWY", np.uint8)
_LONGEST = 18
_CONSERVED = 0.7  # of a mouse protein's peptides, in its rat orthologue
_SHARED_BY_ISOFORMS = 3


@dataclass(frozen=True)
class Proteome:
    proteins: pd.DataFrame  # accession, entry, gene, description, organism (empty for the standard), family
    members: pd.DataFrame  # protein, peptide, start
    peptides: pd.DataFrame  # sequence, modification, match_type, mhp, charge, elution, mobility, response
    ions: pd.DataFrame  # peptide, series, ordinal, loss, product_charge, product_mhp, f1


def loss_mass(loss: np.ndarray) -> np.ndarray:
    return WATER * (loss == "H2O") + formula_mass("NH3") * (loss == "NH3")


def random_residues(random: np.random.Generator, count: int) -> np.ndarray:
    """Tryptic peptides, as rows of ASCII codes padded with zeros."""
    residues = random.choice(_RESIDUES, (count, _LONGEST))
    residues[residues[:, 0] == ord("P"), 0] = ord("A")  # trypsin does not cut before a proline
    last = random.integers(7, _LONGEST, count)
    residues[np.arange(count), last] = random.choice([ord("K"), ord("R")], count)
    residues[np.arange(_LONGEST) > last[:, None]] = 0
    return residues


def make_proteome(random: np.random.Generator, n_proteins: int) -> Proteome:
    """Draw `n_proteins` for each species, and the standard. A family is a pair of orthologues; the standard's is 0."""
    genes = np.array(["Standard", *NAMED_GENES, *(f"Sim{n + 1}" for n in range(len(NAMED_GENES), n_proteins))])
    is_second_isoform = np.r_[False, genes[1:] == genes[:-1]]
    sizes = np.where(is_second_isoform, 4, random.integers(7, 14, len(genes)))
    family = np.repeat(np.arange(len(genes)), sizes)
    place = ranges(np.zeros_like(sizes), sizes)
    # Hi3 rests on this: every protein's three best peptides respond about alike per mole.
    is_best = place < 3
    response = np.where(is_best, random.normal(1, 0.02, len(place)), random.uniform(0.05, 0.7, len(place)))

    mouse = random_residues(random, len(place))
    changed = np.flatnonzero((random.random(len(place)) > _CONSERVED) & (family > 0))
    residues = np.vstack([mouse, _substituted(random, mouse[changed])])
    in_rat = np.arange(len(place))
    in_rat[changed] = len(place) + np.arange(len(changed))
    response, is_best = (np.r_[values, values[changed]] for values in (response, is_best))

    lent = np.flatnonzero(np.roll(is_second_isoform, -1)[family] & (place >= sizes[family] - _SHARED_BY_ISOFORMS))
    slot, owner = np.r_[np.arange(len(place)), lent], np.r_[family, family[lent] + 1]
    length = pd.Series((mouse > 0).sum(axis=1)[slot])
    start = length.groupby(owner).cumsum() - length
    of_mouse = pd.DataFrame({"protein": np.maximum(2 * owner - 1, 0), "peptide": slot, "start": start})
    members = pd.concat([of_mouse, of_mouse.assign(protein=2 * owner, peptide=in_rat[slot])[owner > 0]])

    oxidized = np.flatnonzero((residues == ord("M")).any(axis=1) & ~is_best & (random.random(len(residues)) < 0.3))
    form_of = pd.Series(len(residues) + np.arange(len(oxidized)), oxidized)
    forms = members[members["peptide"].isin(oxidized)]
    members = pd.concat([members, forms.assign(peptide=forms["peptide"].map(form_of))], ignore_index=True)
    is_oxidized = np.arange(len(residues) + len(oxidized)) >= len(residues)
    peptides, ions = describe_peptides(random, np.vstack([residues, residues[oxidized]]), is_oxidized)
    peptides["response"] = np.r_[response, response[oxidized] / 5]
    peptides.loc[~is_oxidized & (peptides["response"] < 0.2), "match_type"] = "PepFrag2"
    return Proteome(_proteins(genes, is_second_isoform), members, peptides, ions)


def true_amounts(random: np.random.Generator, proteins: pd.DataFrame, tissues: tuple[str, ...]) -> pd.DataFrame:
    """A row per organism, tissue and protein that is present there, the standard included."""
    family = proteins["family"].to_numpy()
    base = random.lognormal(np.log(15), 1.1, family.max() + 1)
    home = random.integers(len(tissues), size=len(base))
    is_specific = random.random(len(base)) < 0.15
    is_named = family <= len(NAMED_GENES)
    parts = []
    for place, tissue in enumerate(tissues):
        level = (base * random.lognormal(0, 0.5, len(base)))[family] * random.lognormal(0, 0.15, len(family))
        is_present = ((home == place) | (~is_specific & (random.random(len(base)) > 0.1)))[family] | is_named
        fmol = (proteins["gene"].map(COMPLEX) * random.uniform(60, 160)).fillna(pd.Series(level + 20 * is_named))
        own = proteins.assign(tissue=tissue, fmol=fmol.mask(family == 0, STANDARD[1]))[is_present]
        parts += [own[own["organism"].isin([organism, ""])].assign(organism=organism) for organism in SPECIES]
    return pd.concat(parts).rename_axis("protein").reset_index()


def describe_peptides(
    random: np.random.Generator, residues: np.ndarray, is_oxidized: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The peptides and their ions. Every cysteine is alkylated; oxidation takes the first methionine."""
    is_methionine = residues == ord("M")
    has_oxygen = is_methionine & (is_methionine.cumsum(axis=1) == 1) & is_oxidized[:, None]
    masses = site_masses(residues) + has_oxygen * formula_mass("O")
    mhp = masses.sum(axis=1) + WATER + PROTON
    sequences = residues.view(f"S{_LONGEST}").ravel().astype(str)
    deviation = random.normal(0, 0.04, len(mhp)) - 0.05 * is_oxidized
    elution = (hydrophobicity(sequences.tolist()) + 2) / 45 + deviation
    peptides = {
        "sequence": sequences,
        "modification": _modifications(residues == ord("C"), has_oxygen),
        "match_type": np.where(is_oxidized, "VarMod", "PepFrag1"),
        "mhp": mhp,
        "charge": np.clip(2 + (mhp - 1500) / 500 + random.normal(0, 0.2, len(mhp)), 2, 3),  # the mean over its states
        "elution": np.clip(elution, 0.005, 1),
        "mobility": 20 + mhp / 22 + random.normal(0, 3, len(mhp)),
    }
    return pd.DataFrame(peptides), _ions(random, residues, masses)


def site_masses(residues: np.ndarray) -> np.ndarray:
    table = np.zeros(256)
    table[list(map(ord, residue_masses()))] = list(residue_masses().values())
    table[ord("C")] += formula_mass("C2H3NO")
    return table[residues]


def _substituted(random: np.random.Generator, residues: np.ndarray) -> np.ndarray:
    row, site = np.arange(len(residues)), random.integers((residues > 0).sum(axis=1) - 1)
    new = random.choice(np.frombuffer(b"ADENSTV", np.uint8), len(row))
    result = residues.copy()
    result[row, site] = np.where(new == residues[row, site], ord("G"), new)
    return result


def _proteins(genes: np.ndarray, is_second_isoform: np.ndarray) -> pd.DataFrame:
    family = np.repeat(np.arange(1, len(genes)), len(SPECIES))
    gene, organism = pd.Series(genes[family]), pd.Series([*SPECIES] * (len(genes) - 1))
    proteins = {
        "accession": "SIM-" + organism.str[0].str.upper() + pd.Series(family).astype(str).str.zfill(4),
        "entry": (gene + np.where(is_second_isoform[family], "B_", "_") + organism).str.upper(),
        "gene": gene,
        "description": "Simulated protein " + organism.map(SPECIES) + " GN=" + gene + " PE=4 SV=1",
        "organism": organism,
        "family": family,
    }
    standard = [STANDARD[0], "STD_SIM", genes[0], f"Simulated standard GN={genes[0]} PE=4 SV=1", "", 0]
    return pd.concat([pd.DataFrame([standard], columns=list(proteins)), pd.DataFrame(proteins)], ignore_index=True)


def _modifications(is_alkylated: np.ndarray, has_oxygen: np.ndarray) -> pd.Series:
    is_modified = is_alkylated | has_oxygen
    names = np.where(has_oxygen[is_modified], "Oxidation+M(", "Carbamidomethyl+C(")
    entries = np.strings.add(names, np.strings.add((np.nonzero(is_modified)[1] + 1).astype(str), ")"))
    lists = pa.ListArray.from_arrays(np.r_[0, is_modified.sum(axis=1).cumsum()], pa.array(entries, pa.string()))
    return pc.binary_join(lists, ";").to_pandas().replace("", "None")


def _ions(random: np.random.Generator, residues: np.ndarray, masses: np.ndarray) -> pd.DataFrame:
    """The b and y ladders, some losses, and y-max. y ions are stronger, most of all before a proline."""
    peptide, bond = np.nonzero(residues)  # a bond is counted by the residues before it
    length = (residues > 0).sum(axis=1)[peptide]
    before = (masses.cumsum(axis=1) - masses)[peptide, bond]
    after = masses.sum(axis=1)[peptide] - before
    strength = np.sin(np.pi * (bond + 1) / (length + 1)) * (1 + 3 * (residues[peptide, bond] == ord("P")))
    strength[bond == 0] = 1  # the precursor that survives
    ladders = {
        "peptide": np.tile(peptide, 2),
        "series": np.repeat(["b", "y"], len(peptide)),
        "ordinal": np.r_[bond, length - bond],
        "product_mhp": np.r_[before, after + WATER] + PROTON,
        "f1": np.r_[strength / 4, strength],
    }
    # Real spectra have gaps in their ladders, however strong the peptide.
    kept = np.flatnonzero((ladders["ordinal"] >= 2) & (random.random(2 * len(peptide)) < 0.8))
    lost = kept[random.random(len(kept)) < 0.15]
    loss = np.r_[np.full(len(kept), "None"), random.choice(["H2O", "NH3"], len(lost))]
    ions = {name: values[np.r_[kept, lost]] for name, values in ladders.items()}
    f1 = ions["f1"] * random.lognormal(0, 0.8, len(loss)) / np.where(loss == "None", 1, 3)
    ions |= {
        "loss": loss,
        "product_mhp": ions["product_mhp"] - loss_mass(loss),
        "product_charge": 1 + ((ions["ordinal"] > 9) & (random.random(len(loss)) < 0.2)),
        "f1": 0.4 * f1 / np.bincount(ions["peptide"], f1)[ions["peptide"]],
    }
    return pd.DataFrame(ions).take(np.lexsort((ions["ordinal"], ions["series"], ions["peptide"])))
