"""Small result files, written for the tests."""

import numpy as np
import pandas as pd

MOUSE = {"organism": "mouse", "tissue": "liver"}
RESIDUES = list("ADEFGHLMNPQSTVWY")


def write(path, rows, **options):
    pd.DataFrame(rows).to_csv(path, index=False, **{"sep": "," if ".csv" in path.name else "\t", **options})
    return path


def spectrum(run="r1", protein="P1", peptide="PEPTIDEK", charge=2, ions=None, **more):
    """One precursor's rows in the plain format."""
    common = {"run": run, "protein": protein, "peptide": peptide, "charge": charge}
    return [{**common, "ion": ion, "intensity": value, **more} for ion, value in (ions or {"y3": 100}).items()]


def study(seed=0, runs=("r1", "r2", "r3"), n_proteins=8, shared=True):
    """Simulated runs in the plain format: five peptides a protein, one of them shared with the next."""
    random, rows = np.random.default_rng(seed), []
    for number in range(n_proteins * 5):
        peptide = "".join(random.choice(RESIDUES, random.integers(8, 14))) + "K"
        owner = number // 5
        protein = f"P{owner};P{(owner + 1) % n_proteins}" if shared and number % 5 == 4 else f"P{owner}"
        pattern, level = random.uniform(0.1, 1, 5), random.lognormal(9, 1)
        time = 5 + 3 * sum(peptide.count(residue) for residue in "FLMVWY") + random.normal(0, 0.5)
        for run in runs:
            values = (level * pattern * random.lognormal(0, 0.05, 5)).round(1)
            ions = dict(zip(["y3", "y4", "y5", "y6", "b3"], values, strict=True))
            times = {"rt_min": round(time + random.normal(0, 0.02), 3), "ms1_intensity": round(level * 7)}
            rows += spectrum(run, protein, peptide, 2, ions, **times)
    return pd.DataFrame(rows)


def plgs_row(accession="P1", sequence="PEPTIDEK", feature=1, intensity=1000, ion=None, **changes):
    """`ion` is (series, number, loss, charge, intensity). Other columns go by their last word."""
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
    for word, value in changes.items():
        row[next(name for name in row if name.endswith(f".{word}"))] = value
    names = ["fragment.fragmentType", "fragment.fragInd", "Neutral.LossType", "product.z", "product.inten"]
    return row | dict(zip(names, ion or [""] * 5, strict=True))


def diann_row(run="a", peptide="PEPTIDEK", **changes):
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
    """Everything a repository answers, without the keys that depend on the order of uploads."""
    tables = {view: repo.sql(f"SELECT * FROM {view}").drop(columns="run_id") for view in views}
    return {view: table.sort_values(list(table.columns), ignore_index=True) for view, table in tables.items()}


def assert_same_content(one, other, ignoring=()):
    assert len(one["precursors"])
    for view, table in one.items():
        left, right = (t.drop(columns=list(ignoring), errors="ignore") for t in (table, other[view]))
        pd.testing.assert_frame_equal(left, right, check_exact=True, obj=view)
