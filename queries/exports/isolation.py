"""PRM isolation lists, in the columns of Thermo's method editors. Collision energies are left to the method."""

import pandas as pd

from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean
from ionrepo.schema.runtime.text import guard_against_formula, one_line

# By format, each heading with what it holds.
_FORMATS = {
    "exploris": {
        "Compound": "name",
        "Formula": "nothing",
        "Adduct": "nothing",
        "m/z": "mz",
        "z": "charge",
        "t start (min)": "start_min",
        "t stop (min)": "end_min",
    },
    "qexactive": {
        "Mass [m/z]": "mz",
        "Formula [M]": "nothing",
        "Species": "nothing",
        "CS [z]": "charge",
        "Polarity": "polarity",
        "Start [min]": "start_min",
        "End [min]": "end_min",
        "NCE": "nothing",
        "Comment": "name",
    },
}


def checked_format(typed: str) -> str:
    """Return the format that a name such as `Q-Exactive` stands for, or raise an InputError."""
    name = typed.lower().replace("-", "").replace(" ", "")
    if name not in _FORMATS:
        raise InputError(
            f"An isolation list has no format {typed!r}.{did_you_mean(typed, _FORMATS)} "
            f"The formats are {', '.join(_FORMATS)}."
        )
    return name


def isolation_list(targets: pd.DataFrame, format: str) -> bytes:
    """Return the CSV file that lists an assay's chosen precursors. Without times, their start and end stay empty."""
    if targets.empty:
        raise NotFoundError("No precursor is left to export.")
    cells = {
        "name": _target_names(targets),
        "mz": targets["precursor_mz"].map("{:.5f}".format),
        "charge": targets["charge"],
        "polarity": "Positive",
        "start_min": targets["start_min"],
        "end_min": targets["end_min"],
        "nothing": "",
    }
    table = pd.DataFrame({heading: cells[content] for heading, content in _FORMATS[format].items()})
    return table.to_csv(index=False, float_format="%.2f", lineterminator="\r\n").encode()


def _target_names(targets: pd.DataFrame) -> pd.Series:
    """Return names such as `PEPTIDEK/2 heavy P02768`."""
    channels = (" " + targets["channel"]).fillna("")
    names = targets["peptidoform"] + "/" + targets["charge"].astype(str) + channels + " " + targets["protein"]
    # Without commas and quotes, a cell needs no quoting, which an instrument might not read.
    return names.map(one_line).str.replace('[,"]', " ", regex=True).map(guard_against_formula)
