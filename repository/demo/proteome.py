"""The truth behind the simulated study: its proteins, their peptides and their amounts.

1. A *family* is a mouse protein and its rat orthologue. Family 0 is the spiked standard, which has neither species.
2. Each family gets random tryptic peptides. In the rat, some of them have one residue changed.
3. Two genes have two isoforms each, as neighbouring families. The second also contains the first's last peptides.
4. Some weak peptides with methionine also occur oxidized.

Protein 0 is the standard. Family f is protein 2f - 1 in the mouse, and protein 2f in the rat.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.demo.peptides import describe_peptides, peptide_lengths, random_residues
from ionrepo.science.arrays.codes import starts_of


class _Standard(NamedTuple):
    accession: str
    fmol: float


SPECIES = {"mouse": "OS=Mus musculus OX=10090", "rat": "OS=Rattus norvegicus OX=10116"}  # as in a UniProt header
COMPLEX = {"Pdha1": 1.0, "Pdhb": 1.0, "Dlat": 1.0, "Dld": 0.5}  # pyruvate dehydrogenase: relative copies, by gene
ISOFORM_GENES = ("Tpm1", "Pkm")
NAMED_GENES = (*COMPLEX, *(gene for gene in ISOFORM_GENES for _ in range(2)))  # of the families from 1 on
STANDARD = _Standard(accession="SIM-STD", fmol=50.0)

_RAT_SUBSTITUTES = np.frombuffer(b"ADENSTV", np.uint8)
_MIN_PEPTIDES = 7  # of a protein
_MAX_PEPTIDES = 13
_BEST_PEPTIDES = 3  # of each protein, which respond about alike per mole; Hi3 rests on that
_SECOND_ISOFORM_PEPTIDES = 4  # beside those that it shares
_SHARED_BY_ISOFORMS = 3
_CONSERVED_SHARE = 0.7  # of a mouse protein's peptides, in its rat orthologue
_OXIDIZED_SHARE = 0.3
_PLAIN_PER_OXIDIZED = 5  # in response
_MIN_FIRST_PASS_RESPONSE = 0.2  # PLGS finds weaker peptides only in its second pass

_MEDIAN_FMOL = 15
_EXTRA_FMOL_OF_NAMED = 20  # so that they are well measured in every tissue
_TISSUE_SPECIFIC_SHARE = 0.15  # of the families, which only their home tissue has
_ABSENT_SHARE = 0.1  # of the others, in any tissue but their home


@dataclass(frozen=True)
class Proteome:
    """All simulated proteins. A protein's or a peptide's number is its row in its table."""

    proteins: pd.DataFrame  # accession, entry, gene, description, organism (empty for the standard), family
    members: pd.DataFrame  # which protein contains which peptide: protein, peptide, start (from 0)
    peptides: pd.DataFrame  # as in `DescribedPeptides`, with response: the intensity per mole, about 1 for the best
    ions: pd.DataFrame  # as in `DescribedPeptides`


def make_proteome(random: np.random.Generator, n_proteins: int) -> Proteome:
    """Return a proteome of `n_proteins` for each species, and the standard."""
    # Step 1. An entry per family.
    other_genes = [f"Sim{family}" for family in range(len(NAMED_GENES) + 1, n_proteins + 1)]
    genes = np.array(["Standard", *NAMED_GENES, *other_genes])
    is_second_isoform = np.append(False, genes[1:] == genes[:-1])
    n_peptides = random.integers(_MIN_PEPTIDES, _MAX_PEPTIDES + 1, len(genes))
    n_peptides[is_second_isoform] = _SECOND_ISOFORM_PEPTIDES

    # Step 2. An entry per peptide of the mouse or the standard.
    family = np.repeat(np.arange(len(genes)), n_peptides)
    n_mouse = len(family)
    place_in_protein = np.arange(n_mouse) - starts_of(n_peptides)[family]
    is_best = place_in_protein < _BEST_PEPTIDES
    response = np.where(is_best, random.normal(1, 0.02, n_mouse), random.uniform(0.05, 0.7, n_mouse))
    mouse_residues = random_residues(random, n_mouse)
    changed = np.flatnonzero((random.random(n_mouse) > _CONSERVED_SHARE) & (family > 0))
    rat_peptide = np.arange(n_mouse)
    rat_peptide[changed] = n_mouse + np.arange(len(changed))

    # Step 3.
    is_first_isoform = np.roll(is_second_isoform, -1)
    is_shared = is_first_isoform[family] & (place_in_protein >= n_peptides[family] - _SHARED_BY_ISOFORMS)
    members = _members(family, np.flatnonzero(is_shared), peptide_lengths(mouse_residues), rat_peptide)

    # The rat's changed peptides follow the mouse's, and respond like their originals.
    residues = np.vstack([mouse_residues, _with_one_substitution(random, mouse_residues[changed])])
    response = np.append(response, response[changed])
    is_best = np.append(is_best, is_best[changed])

    # Step 4. The oxidized forms come last.
    n_plain = len(residues)
    may_oxidize = (residues == ord("M")).any(axis=1) & ~is_best
    oxidized = np.flatnonzero(may_oxidize & (random.random(n_plain) < _OXIDIZED_SHARE))
    is_oxidized = np.arange(n_plain + len(oxidized)) >= n_plain
    peptides, ions = describe_peptides(random, np.vstack([residues, residues[oxidized]]), is_oxidized)
    peptides["response"] = np.append(response, response[oxidized] / _PLAIN_PER_OXIDIZED)
    peptides.loc[~is_oxidized & (peptides["response"] < _MIN_FIRST_PASS_RESPONSE), "match_type"] = "PepFrag2"
    return Proteome(
        proteins=_proteins(genes, is_second_isoform),
        members=_with_oxidized_forms(members, oxidized, first_form=n_plain),
        peptides=peptides,
        ions=ions,
    )


def _members(family: np.ndarray, shared: np.ndarray, length: np.ndarray, rat_peptide: np.ndarray) -> pd.DataFrame:
    """Return `Proteome.members` without the oxidized forms.

    `shared` lists the mouse peptides that the next family contains too. The other arrays have an entry per mouse
    peptide, and `rat_peptide` holds its counterpart.
    """
    peptide = np.append(np.arange(len(family)), shared)
    in_family = np.append(family, family[shared] + 1)
    lengths = pd.Series(length[peptide])
    start = lengths.groupby(in_family).cumsum() - lengths
    in_mouse = pd.DataFrame({"protein": np.maximum(2 * in_family - 1, 0), "peptide": peptide, "start": start})
    in_rat = in_mouse.assign(protein=2 * in_family, peptide=rat_peptide[peptide])
    return pd.concat([in_mouse, in_rat[in_family > 0]])  # the standard is listed once


def _with_oxidized_forms(members: pd.DataFrame, oxidized: np.ndarray, first_form: int) -> pd.DataFrame:
    """Return the members with each oxidized form wherever its plain peptide is. Forms count from `first_form`."""
    form_of_peptide = pd.Series(first_form + np.arange(len(oxidized)), oxidized)
    plain = members[members["peptide"].isin(oxidized)]
    return pd.concat([members, plain.assign(peptide=plain["peptide"].map(form_of_peptide))], ignore_index=True)


def _with_one_substitution(random: np.random.Generator, residues: np.ndarray) -> np.ndarray:
    """Return the peptides with one residue changed in each, but never the last."""
    row = np.arange(len(residues))
    site = random.integers(peptide_lengths(residues) - 1)
    substitute = random.choice(_RAT_SUBSTITUTES, len(residues))
    changed = residues.copy()
    changed[row, site] = np.where(substitute == residues[row, site], ord("G"), substitute)
    return changed


def _proteins(genes: np.ndarray, is_second_isoform: np.ndarray) -> pd.DataFrame:
    """Return `Proteome.proteins`, from an entry per family."""
    standard = {
        "accession": STANDARD.accession,
        "entry": "STD_SIM",
        "gene": genes[0],
        "description": f"Simulated standard GN={genes[0]} PE=4 SV=1",
        "organism": "",
        "family": 0,
    }
    family = np.repeat(np.arange(1, len(genes)), len(SPECIES))
    gene = pd.Series(genes[family])
    organism = pd.Series(list(SPECIES) * (len(genes) - 1))
    others = {
        "accession": "SIM-" + organism.str[0].str.upper() + pd.Series(family).astype(str).str.zfill(4),
        "entry": (gene + np.where(is_second_isoform[family], "B_", "_") + organism).str.upper(),
        "gene": gene,
        "description": "Simulated protein " + organism.map(SPECIES) + " GN=" + gene + " PE=4 SV=1",
        "organism": organism,
        "family": family,
    }
    return pd.concat([pd.DataFrame([standard]), pd.DataFrame(others)], ignore_index=True)


def true_amounts(random: np.random.Generator, proteins: pd.DataFrame, tissues: tuple[str, ...]) -> pd.DataFrame:
    """Return a row per organism, tissue and protein that is present there, the standard included.

    The columns are those of `proteins`, with protein (its number), tissue and fmol.
    """
    family = proteins["family"].to_numpy()
    n_families = family.max() + 1
    typical_fmol = random.lognormal(np.log(_MEDIAN_FMOL), 1.1, n_families)
    home_tissue = random.integers(len(tissues), size=n_families)
    is_tissue_specific = random.random(n_families) < _TISSUE_SPECIFIC_SHARE
    is_named = family <= len(NAMED_GENES)

    samples = []
    for tissue_number, tissue in enumerate(tissues):
        # A family's amount differs much between tissues, and a little between the species.
        family_fmol = typical_fmol * random.lognormal(0, 0.5, n_families)
        fmol = pd.Series(family_fmol[family] * random.lognormal(0, 0.15, len(proteins)))
        fmol[is_named] += _EXTRA_FMOL_OF_NAMED
        is_widespread = ~is_tissue_specific & (random.random(n_families) > _ABSENT_SHARE)
        is_present = ((home_tissue == tissue_number) | is_widespread)[family] | is_named
        complex_fmol = random.uniform(60, 160)
        fmol = (proteins["gene"].map(COMPLEX) * complex_fmol).fillna(fmol)
        present = proteins.assign(tissue=tissue, fmol=fmol.mask(family == 0, STANDARD.fmol))[is_present]
        for organism in SPECIES:
            samples.append(present[present["organism"].isin([organism, ""])].assign(organism=organism))
    return pd.concat(samples).rename_axis("protein").reset_index()
