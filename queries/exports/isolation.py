"""PRM isolation lists, in the columns of Thermo's method editors. Collision energies are left to the method."""

import pandas as pd

from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean
from ionrepo.schema.runtime.text import inert, one_line

# By format, each heading with the value that it holds.
FORMATS = {
    "exploris": {
        **{"Compound": "name", "Formula": None, "Adduct": None, "m/z": "mz", "z": "charge"},
        **{"t start (min)": "start", "t stop (min)": "end"},
    },
    "qexactive": {
        **{"Mass [m/z]": "mz", "Formula [M]": None, "Species": None, "CS [z]": "charge", "Polarity": "polarity"},
        **{"Start [min]": "start", "End [min]": "end", "NCE": None, "Comment": "name"},
    },
}


def checked_format(named: str) -> str:
    if (name := named.lower().replace("-", "").replace(" ", "")) not in FORMATS:
        raise InputError(
            f"An isolation list has no format {named!r}.{did_you_mean(named, FORMATS)} "
            f"The formats are {', '.join(FORMATS)}."
        )
    return name


def isolation_list(targets: pd.DataFrame, format: str) -> bytes:
    """`targets` are an assay's chosen precursors. Without times, their start and end stay empty."""
    if targets.empty:
        raise NotFoundError("No precursor is left to export.")
    names = targets["peptidoform"] + "/" + targets["charge"].astype(str) + (" " + targets["channel"]).fillna("")
    values = {
        # Without commas and quotes, a cell needs no quoting, which an instrument might not read.
        "name": (names + " " + targets["protein"]).map(one_line).str.replace('[,"]', " ", regex=True).map(inert),
        "mz": targets["precursor_mz"].map("{:.5f}".format),
        **{"charge": targets["charge"], "polarity": "Positive"},
        **{"start": targets["start_min"], "end": targets["end_min"]},
    }
    table = pd.DataFrame({heading: values.get(own or "", "") for heading, own in FORMATS[format].items()})
    return table.to_csv(index=False, float_format="%.2f", lineterminator="\r\n").encode()
