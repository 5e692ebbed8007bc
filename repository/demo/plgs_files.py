"""Writes a simulated run as PLGS does: a zip of final_fragment.csv and the search log."""

import io
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ionrepo.science.chemistry.masses import PROTON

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
Max MHPlus Window PPM       = {max_window:.4f}
"""
_LAST_COLUMN = "peptidePrecursor.deltaMhpPPM"
_UNCALIBRATED_PPM = 0.4


def write_experiment(
    path: Path, run: str, matches: pd.DataFrame, products: pd.DataFrame, resolution: float, day: date
) -> None:
    """Write one run's zip. `matches` has a row per protein and feature; `products` one per fragment of a feature."""
    table = _fragment_table(matches, products)
    body = io.BytesIO()
    pyarrow.csv.write_csv(table, body, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
    text = ",".join(table.column_names) + "\n" + body.getvalue().decode()
    with zipfile.ZipFile(path, "w") as archive:
        for ending, content in (("final_fragment.csv", text), ("Log.txt", _log(run, resolution, day))):
            member = zipfile.ZipInfo(f"{run}_IA_{ending}", (day.year, day.month, day.day, 0, 0, 0))
            member.create_system = 0  # otherwise the bytes depend on the operating system
            # Latin-1 encodes much faster, and agrees with cp1252 on the degree sign, the only non-ASCII character.
            archive.writestr(member, content.encode("latin-1").replace(b"\n", b"\r\n"), zipfile.ZIP_DEFLATED, 1)


def _log(run: str, resolution: float, day: date) -> str:
    window = 100_000 / resolution
    month = day.ctime().split()[1]  # in English, whatever the locale
    windows = {"window": window, "product_window": 2.5 * window, "max_window": 5 * window}
    return _LOG.format(run=run, day=day, month=month, resolution=resolution, **windows)


def _fragment_table(matches: pd.DataFrame, products: pd.DataFrame) -> pa.Table:
    matches = matches.sort_values(["protein", "score", "feature"], ascending=[True, False, True], ignore_index=True)
    pairs = matches[["feature"]].reset_index(names="match")
    pairs = pairs.merge(products[["feature"]].reset_index(names="product"), how="left", on="feature")
    # Formatted before they are repeated for each fragment, which spares most of the work.
    left = pa.table({name: pa.array(v).cast(pa.string()) for name, v in _match_columns(matches, products).items()})
    left = left.take(pa.array(pairs["match"]))
    right = pa.table(_product_columns(products)).take(pa.array(pairs["product"].astype("Int64")))
    columns = {name: table[name] for table in (left, right) for name in table.column_names}
    columns["product.rank"] = columns["product.rank"].fill_null(-1)
    columns[_LAST_COLUMN] = columns.pop(_LAST_COLUMN)
    return pa.table(columns)


def _match_columns(matches: pd.DataFrame, products: pd.DataFrame) -> dict[str, pd.Series | np.ndarray]:
    calibrated = matches["mhp"] * (1 + matches["ppm"] / 1e6)
    observed = calibrated * (1 + _UNCALIBRATED_PPM / 1e6)
    z = matches["charge"].round().astype(int)
    summed = products.groupby("feature")["intensity"].sum().reindex(matches["feature"], fill_value=0)
    return {
        "protein.key": matches["protein"],
        "protein.Entry": matches["entry"],
        "protein.Accession": matches["accession"],
        "protein.Description": matches["description"],
        "protein.dataBaseType": matches["database"],
        "protein.falsePositiveRate": matches["fpr"],
        "peptide.Rank": matches.groupby("protein").cumcount() + 1,
        "peptide.Pass": np.where(matches["match_type"] == "PepFrag1", "Pass1", "Pass2"),
        "peptide.matchType": matches["match_type"],
        "peptide.modification": matches["modification"],
        "peptide.mhp": matches["mhp"].round(4),
        "peptide.seq": matches["sequence"],
        "peptide.OriginatingSeq": matches["parent"],
        "peptide.seqStart": matches["start"],
        "peptide.seqLength": matches["sequence"].str.len(),
        "peptide.score": matches["score"].round(4),
        "peptide.MatchedProductsSumInten": summed.to_numpy(np.int64),
        "precursor.leID": matches["feature"],
        "precursor.mhp": observed.round(4),
        "precursor.mhpCal": calibrated.round(4),
        "precursor.retT": matches["rt"].round(4),
        "precursor.inten": matches["intensity"].astype(np.int64),
        "precursor.charge": matches["charge"].round(2),
        "precursor.z": z,
        "precursor.mz": _mz(observed, z),
        "precursor.Mobility": matches["mobility"].round(3),
        "precursor.fwhm": matches["fwhm"].round(4),
        "precursor.liftOffRT": (matches["rt"] - matches["fwhm"]).round(4),
        "precursor.touchDownRT": (matches["rt"] + matches["fwhm"]).round(4),
        _LAST_COLUMN: matches["ppm"].round(4),
    }


def _product_columns(products: pd.DataFrame) -> dict[str, pd.Series | np.ndarray]:
    observed = products["product_mhp"] * (1 + (products["ppm"] + _UNCALIBRATED_PPM) / 1e6)
    mark = products["loss"].str.replace("None", "").str.replace("H2O", "°").str.replace("NH3", "*")
    return {
        "fragment.mhp": products["product_mhp"].round(4),
        "fragment.fragmentType": products["series"],
        "fragment.fragInd": products["ordinal"],
        "Neutral.LossType": products["loss"],
        "fragment.str": products["series"] + pa.array(products["ordinal"]).cast(pa.string()).to_pandas() + mark,
        "product.rank": products.groupby("feature").cumcount() + 1,
        "product.heID": np.arange(len(products)) + 1,
        "product.mhp": observed.round(4),
        "product.m_z": _mz(observed, products["product_charge"]),
        "product.retT": products["rt"].round(4),
        "product.inten": products["intensity"].astype(np.int64),
        "product.z": products["product_charge"],
        "fragmentProduct.deltaMhpPPM": products["ppm"].round(4),
    }


def _mz(mhp: pd.Series, charge: pd.Series) -> pd.Series:
    return ((mhp + (charge - 1) * PROTON) / charge).round(4)
