"""Writes a simulated run as PLGS does: a zip of final_fragment.csv and the search log."""

import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ionrepo.demo.measurement import SearchResult, SimulatedRun
from ionrepo.science.chemistry.masses import PROTON

_LOG_TEMPLATE = """\
Version simulated
 Instrument Model:   Simulated Q-TOF
 Acquired Name: "{run}"
 Acquired Date: "{day.day:02d}-{month}-{day.year}"
 Acquired Time: "09:00:00"
 Sample Description: "simulated"

Resolution                  = {resolution:.2f}
Precursor MHPlus Window PPM = {precursor_window_ppm:.4f} (set automatically by resolution)
Product MHPlus Window PPM   = {product_window_ppm:.4f} (set automatically by resolution)
Max MHPlus Window PPM       = {max_window_ppm:.4f}
"""
_LAST_COLUMN = "peptidePrecursor.deltaMhpPPM"  # PLGS puts it after the fragment's columns
_UNCALIBRATED_PPM = 0.4  # what an observed mass is off by before PLGS calibrates it
_LOSS_MARKS = {"None": "", "H2O": "°", "NH3": "*"}  # after a fragment's name


def write_experiment(run: SimulatedRun, result: SearchResult, *, resolution: float, day: date) -> None:
    """Write one run's zip to its path."""
    contents = {"final_fragment.csv": _as_csv(_fragment_table(result)), "Log.txt": _log(run.name, resolution, day)}
    with zipfile.ZipFile(run.path, "w") as archive:
        for ending, text in contents.items():
            member = zipfile.ZipInfo(f"{run.name}_IA_{ending}", date_time=(day.year, day.month, day.day, 0, 0, 0))
            member.create_system = 0  # otherwise the bytes depend on the operating system
            # Latin-1 encodes much faster, and agrees with cp1252 on the degree sign, the only non-ASCII character.
            data = text.encode("latin-1").replace(b"\n", b"\r\n")
            archive.writestr(member, data, compress_type=zipfile.ZIP_DEFLATED, compresslevel=1)


def _log(run_name: str, resolution: float, day: date) -> str:
    """Return the search log, with the tolerances that PLGS derives from the resolution."""
    window_ppm = 100_000 / resolution
    return _LOG_TEMPLATE.format(
        run=run_name,
        day=day,
        month=day.ctime().split()[1],  # in English, whatever the locale
        resolution=resolution,
        precursor_window_ppm=window_ppm,
        product_window_ppm=2.5 * window_ppm,
        max_window_ppm=5 * window_ppm,
    )


def _as_csv(table: pa.Table) -> str:
    """Return the table as CSV without any quotes, which Arrow would put around the header's names."""
    body = io.BytesIO()
    pyarrow.csv.write_csv(table, body, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
    return ",".join(table.column_names) + "\n" + body.getvalue().decode()


def _fragment_table(result: SearchResult) -> pa.Table:
    """Return final_fragment.csv: a row per match and product, and one with the rank -1 for a match without any."""
    products = result.products
    matches = result.matches.sort_values(
        ["protein", "score", "feature"], ascending=[True, False, True], ignore_index=True
    )
    match_rows = matches[["feature"]].reset_index(names="match")
    product_rows = products[["feature"]].reset_index(names="product")
    pairs = match_rows.merge(product_rows, how="left", on="feature")

    # A match is formatted before it is repeated for each product, which spares most of the work.
    match_texts = {
        name: pa.array(values).cast(pa.string()) for name, values in _match_columns(matches, products).items()
    }
    match_part = pa.table(match_texts).take(pa.array(pairs["match"]))
    product_part = pa.table(_product_columns(products)).take(pa.array(pairs["product"].astype("Int64")))
    columns = {name: part[name] for part in (match_part, product_part) for name in part.column_names}
    columns["product.rank"] = columns["product.rank"].fill_null(-1)
    columns[_LAST_COLUMN] = columns.pop(_LAST_COLUMN)  # moves it to the end
    return pa.table(columns)


def _match_columns(matches: pd.DataFrame, products: pd.DataFrame) -> dict[str, pd.Series | np.ndarray]:
    """Return PLGS's columns about the protein, the peptide and the precursor, with an entry per match."""
    calibrated_mhp = matches["mhp"] * (1 + matches["ppm"] / 1e6)
    observed_mhp = calibrated_mhp * (1 + _UNCALIBRATED_PPM / 1e6)
    charge = matches["charge"].round().astype(int)
    product_intensity = products.groupby("feature")["intensity"].sum().reindex(matches["feature"], fill_value=0)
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
        "peptide.MatchedProductsSumInten": product_intensity.to_numpy(np.int64),
        "precursor.leID": matches["feature"],
        "precursor.mhp": observed_mhp.round(4),
        "precursor.mhpCal": calibrated_mhp.round(4),
        "precursor.retT": matches["rt"].round(4),
        "precursor.inten": matches["intensity"].astype(np.int64),
        "precursor.charge": matches["charge"].round(2),
        "precursor.z": charge,
        "precursor.mz": _mz(observed_mhp, charge),
        "precursor.Mobility": matches["mobility"].round(3),
        "precursor.fwhm": matches["fwhm"].round(4),
        "precursor.liftOffRT": (matches["rt"] - matches["fwhm"]).round(4),
        "precursor.touchDownRT": (matches["rt"] + matches["fwhm"]).round(4),
        _LAST_COLUMN: matches["ppm"].round(4),
    }


def _product_columns(products: pd.DataFrame) -> dict[str, pd.Series | np.ndarray]:
    """Return PLGS's columns about the fragment and its product ion, with an entry per product."""
    observed_mhp = products["product_mhp"] * (1 + (products["ppm"] + _UNCALIBRATED_PPM) / 1e6)
    ordinal_text = pa.array(products["ordinal"]).cast(pa.string()).to_pandas()
    loss_mark = products["loss"]
    for loss, mark in _LOSS_MARKS.items():
        loss_mark = loss_mark.str.replace(loss, mark)
    return {
        "fragment.mhp": products["product_mhp"].round(4),
        "fragment.fragmentType": products["series"],
        "fragment.fragInd": products["ordinal"],
        "Neutral.LossType": products["loss"],
        "fragment.str": products["series"] + ordinal_text + loss_mark,
        "product.rank": products.groupby("feature").cumcount() + 1,
        "product.heID": np.arange(len(products)) + 1,
        "product.mhp": observed_mhp.round(4),
        "product.m_z": _mz(observed_mhp, products["product_charge"]),
        "product.retT": products["rt"].round(4),
        "product.inten": products["intensity"].astype(np.int64),
        "product.z": products["product_charge"],
        "fragmentProduct.deltaMhpPPM": products["ppm"].round(4),
    }


def _mz(mhp: pd.Series, charge: pd.Series) -> pd.Series:
    return ((mhp + (charge - 1) * PROTON) / charge).round(4)
