"""Small result files, written for the tests."""

from itertools import product

import numpy as np
import pandas as pd

MOUSE = {"organism": "mouse", "tissue": "liver"}
RESIDUES = list("ADEFGHLMNPQSTVWY")
_PEPTIDES_OF_A_PROTEIN = 5
_IONS = ("y3", "y4", "y5", "y6", "b3")


def write(path, rows, **options):
    """Write rows as CSV, or with tabs if the name does not say .csv, and return the path. The options are `to_csv`'s."""
    options.setdefault("sep", "," if ".csv" in path.name else "\t")
    pd.DataFrame(rows).to_csv(path, index=False, **options)
    return path


def spectrum(run="r1", protein="P1", peptide="PEPTIDEK", charge=2, ions=None, **further_columns):
    """Return one precursor's rows in the plain format. `ions` has the intensities by name, and is y3 by default."""
    precursor = {"run": run, "protein": protein, "peptide": peptide, "charge": charge}
    ions = ions or {"y3": 100}
    return [precursor | {"ion": ion, "intensity": intensity} | further_columns for ion, intensity in ions.items()]


def study(seed=0, runs=("r1", "r2", "r3"), n_proteins=8, *, shared=True):
    """Return simulated runs in the plain format, with the proteins P0, P1 and so on.

    A protein has five peptides, with five fragments each. With `shared`, its last peptide is also the next protein's.
    """
    random = np.random.default_rng(seed)
    rows = []
    for protein_number, peptide_number in product(range(n_proteins), range(_PEPTIDES_OF_A_PROTEIN)):
        protein = f"P{protein_number}"
        if shared and peptide_number == _PEPTIDES_OF_A_PROTEIN - 1:
            protein += f";P{(protein_number + 1) % n_proteins}"
        peptide = "".join(random.choice(RESIDUES, random.integers(8, 14))) + "K"
        pattern = random.uniform(0.1, 1, len(_IONS))
        level = random.lognormal(9, 1)
        n_hydrophobic = sum(peptide.count(residue) for residue in "FLMVWY")
        usual_rt_min = 5 + 3 * n_hydrophobic + random.normal(0, 0.5)
        for run in runs:
            intensities = (level * pattern * random.lognormal(0, 0.05, len(_IONS))).round(1)
            rows += spectrum(
                run=run,
                protein=protein,
                peptide=peptide,
                ions=dict(zip(_IONS, intensities, strict=True)),
                rt_min=round(usual_rt_min + random.normal(0, 0.02), 3),
                ms1_intensity=round(level * 7),
            )
    return pd.DataFrame(rows)


def plgs_row(accession="P1", sequence="PEPTIDEK", feature=1, intensity=1000, ion=None, **changes):
    """Return a row of PLGS's final_fragment.csv.

    `ion` is (series, number, loss, charge, intensity). A change names its column by the last word, as in `retT=20`.
    """
    row = {
        "protein.Accession": accession,
        "protein.Description": "A protein",
        "protein.dataBaseType": "Regular",
        "protein.falsePositiveRate": 0,
        "peptide.matchType": "PepFrag1",
        "peptide.modification": "None",
        "peptide.seq": sequence,
        "peptide.OriginatingSeq": sequence,
        "precursor.leID": feature,
        "precursor.retT": 20.5,
        "precursor.inten": intensity,
        "precursor.z": 2,
        "precursor.fwhm": 0.2,
    }
    for last_word, value in changes.items():
        column = next(name for name in row if name.endswith(f".{last_word}"))
        row[column] = value
    ion_columns = ["fragment.fragmentType", "fragment.fragInd", "Neutral.LossType", "product.z", "product.inten"]
    if not ion:
        return row | dict.fromkeys(ion_columns, "")
    return row | dict(zip(ion_columns, ion, strict=True))


def diann_row(run="a", peptide="PEPTIDEK", **changes):
    """Return a row of DIA-NN's report. A change has _ for the dots in its column's name, and None removes the column."""
    row = {
        "Run": run,
        "Protein.Group": "P1",
        "Protein.Ids": "P1",
        "Genes": "Abc",
        "Modified.Sequence": peptide,
        "Precursor.Charge": 2,
        "Q.Value": 0.001,
        "Precursor.Quantity": 77.0,
        "RT": 10.0,
        "Ms1.Area": 1000.0,
        "IM": 0.0,
        "Fragment.Quant.Raw": "60;30;10;0;",
        "Fragment.Info": "y4-unknown^1/504.27;y3-H2O^1/373.17;b3^2/162.58;y5^1/605.31;",
    }
    row |= {name.replace("_", "."): value for name, value in changes.items()}
    return {name: value for name, value in row.items() if value is not None}


def content(repo, views=("precursors", "fragments", "peptides", "proteins", "run_qc")):
    """Return each view's sorted rows, without the keys that depend on the order of uploads."""
    tables = {view: repo.sql(f"SELECT * FROM {view}").drop(columns="run_id") for view in views}
    return {view: table.sort_values(list(table.columns), ignore_index=True) for view, table in tables.items()}


def assert_same_content(one, other, ignoring=()):
    """Assert that two results of `content` are exactly equal and not empty, but for the columns in `ignoring`."""
    assert len(one["precursors"])
    for view in one:
        pd.testing.assert_frame_equal(
            one[view].drop(columns=list(ignoring), errors="ignore"),
            other[view].drop(columns=list(ignoring), errors="ignore"),
            check_exact=True,
            obj=view,
        )
