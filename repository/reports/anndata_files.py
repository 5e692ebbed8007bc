"""A matrix as an AnnData file (.h5ad), by the format's on-disk specification.

The library `anndata` is not used for it, as its releases for Python 3.11 do not admit the pandas that ionrepo needs.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

_VERSIONS = {"anndata": "0.1.0", "dict": "0.1.0"}  # the other encodings have 0.2.0
_INDEX = "_index"
_NAMING_COLUMNS = ("site", "modification", "peptidoform", "charge")


def write_anndata(file: Path, matrix: pd.DataFrame, samples: pd.DataFrame) -> None:
    """Write `MatrixTables`: the samples are the observations, and the matrix's rows are the variables."""
    variables = matrix.drop(columns=samples["column"])
    with h5py.File(file, "w") as root:
        _encoded_as(root, "anndata")
        values = matrix[samples["column"]].to_numpy(float).T
        _encoded_as(root.create_dataset("X", data=values, compression="gzip"), "array")
        _write_table(root.create_group("obs"), samples.drop(columns="column"), index=samples["column"])
        _write_table(root.create_group("var"), variables, index=_variable_names(variables))
        for name in ("layers", "obsm", "obsp", "uns", "varm", "varp"):
            _encoded_as(root.create_group(name), "dict")


def _variable_names(variables: pd.DataFrame) -> pd.Series:
    """Return a name for each row, such as P02768, PEPTIDEK/2 or P02768/S82/Phospho."""
    columns = [name for name in _NAMING_COLUMNS if name in variables]
    if "peptidoform" not in columns:
        columns.insert(0, "protein_group")
    first, *others = (variables[name].astype("str") for name in columns)
    return first.str.cat(others, sep="/") if others else first


def _write_table(group: h5py.Group, table: pd.DataFrame, index: pd.Series) -> None:
    _encoded_as(group, "dataframe")
    names: list[str] = []
    for header, values in table.items():
        name = str(header).replace("/", "|")  # HDF5 takes a slash for a folder
        while name in (*names, _INDEX, "."):
            name += "_"
        names.append(name)
        _write_column(group, name, values)
    group.attrs["_index"] = _INDEX
    group.attrs["column-order"] = np.array(names, h5py.string_dtype())
    _write_texts(group, _INDEX, index)


def _write_column(group: h5py.Group, name: str, values: pd.Series) -> None:
    if isinstance(values.dtype, pd.Int64Dtype):
        values = values.astype(float)
    if values.dtype.kind in "biuf":
        _encoded_as(group.create_dataset(name, data=values.to_numpy()), "array")
        return
    # Of the encodings for text, only that of categories has missing values in every version of the format.
    codes, categories = pd.factorize(values.astype("str"), sort=True)
    column = _encoded_as(group.create_group(name), "categorical")
    column.attrs["ordered"] = False
    _encoded_as(column.create_dataset("codes", data=codes.astype(np.int32)), "array")
    _write_texts(column, "categories", categories)


def _write_texts(group: h5py.Group, name: str, texts: pd.Series | pd.Index) -> None:
    _encoded_as(group.create_dataset(name, data=texts.to_numpy(object), dtype=h5py.string_dtype()), "string-array")


def _encoded_as(element: Any, encoding: str) -> Any:
    element.attrs["encoding-type"] = encoding
    element.attrs["encoding-version"] = _VERSIONS.get(encoding, "0.2.0")
    return element
