"""Writes a simulated run as PLGS does: a zip of final_fragment.csv and the search log."""

import io
import zipfile
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ionrepo.science.masses import PROTON

_LOG = """\
Version simulated
 Instrument Model:   Simulated Q-TOF
 Acquired Name: "{run}"
 Acquired Date: "{day.day:02d}-{month}-{day.year}"
 Acquired Time: "09:00:00"
 Sample Description: "simulated"

Resolution                  = {resolution:.2f}
Precursor MHPlus Window PPM = {window:.4f} (set automatically by resolution)
Product MHPlus Window PPM   = {product_window:.4f} (set automatically by resolution)
"""


def write_experiment(path: Path, run: str, rows: pd.DataFrame, resolution: float, day: date) -> None:
    table = pa.Table.from_pandas(_columns(rows), preserve_index=False)
    body = io.BytesIO()
    pyarrow.csv.write_csv(table, body, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
    text = ",".join(table.column_names) + "\n" + body.getvalue().decode()
    window = 100_000 / resolution
    month = day.ctime().split()[1]  # in English, whatever the locale
    log = _LOG.format(run=run, day=day, month=month, resolution=resolution, window=window, product_window=2.5 * window)
    with zipfile.ZipFile(path, "w") as archive:
        for ending, content in (("final_fragment.csv", text), ("Log.txt", log)):
            member = zipfile.ZipInfo(f"{run}_IA_{ending}", (day.year, day.month, day.day, 0, 0, 0))
            archive.writestr(member, content.replace("\n", "\r\n").encode("cp1252"), zipfile.ZIP_DEFLATED, 1)


def _columns(rows: pd.DataFrame) -> pd.DataFrame:
    def mz(mhp: pd.Series, charge: pd.Series) -> pd.Series:
        return ((mhp * (1 + rows["ppm"] / 1e6) + (charge - 1) * PROTON) / charge).round(4)

    ordinal = rows["ordinal"].astype("Int64")
    return pd.DataFrame(
        {
            "protein.key": pd.factorize(rows["accession"])[0],
            "protein.Entry": rows["entry"],
            "protein.Accession": rows["accession"],
            "protein.Description": ("Simulated protein GN=" + rows["gene"]).fillna("Random Sequence"),
            "protein.dataBaseType": rows["database"],
            "protein.falsePositiveRate": rows["fpr"],
            "peptide.matchType": rows["match_type"],
            "peptide.modification": rows["modification"],
            "peptide.mhp": rows["mhp"].round(4),
            "peptide.seq": rows["sequence"],
            "peptide.OriginatingSeq": rows["parent"],
            "peptide.seqLength": rows["sequence"].str.len(),
            "precursor.leID": rows["feature"],
            "precursor.retT": rows["rt"].round(4),
            "precursor.inten": rows["intensity"],
            "precursor.z": rows["charge"],
            "precursor.mz": mz(rows["mhp"], rows["charge"]),
            "precursor.Mobility": rows["mobility"].round(3),
            "precursor.fwhm": rows["fwhm"].round(4),
            "precursor.liftOffRT": (rows["rt"] - rows["fwhm"]).round(4),
            "precursor.touchDownRT": (rows["rt"] + rows["fwhm"]).round(4),
            "fragment.mhp": rows["product_mhp"].round(4),
            "fragment.fragmentType": rows["series"],
            "fragment.fragInd": ordinal,
            "Neutral.LossType": rows["loss"],
            "fragment.str": rows["series"]
            + ordinal.astype("str")
            + rows["loss"].map({"None": "", "H2O": "°", "NH3": "*"}),
            "product.m_z": mz(rows["product_mhp"], rows["product_charge"]),
            "product.inten": rows["product_intensity"],
            "product.z": rows["product_charge"].astype("Int64"),
            "peptidePrecursor.deltaMhpPPM": rows["ppm"].round(4),
        }
    )
