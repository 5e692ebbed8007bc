"""How the files that export questions write are named and packed for a download."""

import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ionrepo.reports.tables import Table, as_rows

Export = Callable[[Path], Table]  # asks the question, with this as its `output`


class LibraryFormat(NamedTuple):
    title: str
    ending: str


LIBRARY_FORMATS = {
    "openswath": LibraryFormat("OpenSWATH", "tsv"),
    "diann": LibraryFormat("DIA-NN", "tsv"),
    "spectronaut": LibraryFormat("Spectronaut", "tsv"),
    "skyline": LibraryFormat("Skyline", "csv"),
    "mzspeclib": LibraryFormat("mzSpecLib", "mzSpecLib.txt"),
    "msp": LibraryFormat("MSP", "msp"),
}


@dataclass(frozen=True)
class Download:
    """The formats of one export, and the function that makes its one file in a folder and returns that."""

    formats: tuple[str, ...]
    default_format: str
    write: Callable[[Export, Path, Mapping[str, Any], str], Path]  # also gets the arguments and the format

    @property
    def format_type(self) -> Any:
        """The type of the route's parameter `format`."""
        return Literal[self.formats]


def _timed_list(stem: str) -> Callable[[Export, Path, Mapping[str, Any], str], Path]:
    """Return the writer of a library or a list, whose name says what its times are."""

    def write(export: Export, folder: Path, arguments: Mapping[str, Any], format: str) -> Path:
        ending = LIBRARY_FORMATS[format].ending if format in LIBRARY_FORMATS else "csv"
        file = folder / f"{stem}_{format}.{ending}"
        columns, rows = as_rows(export(file))
        scale = rows[0][columns.index("rt_scale")]
        times = "minutes" if scale.startswith("minutes") else scale
        return file.rename(folder / f"{stem}_{format}_{times}.{ending}")

    return write


def _matrix(export: Export, folder: Path, arguments: Mapping[str, Any], format: str) -> Path:
    level = arguments.get("level", "proteins")
    if format == "h5ad":
        export(folder / f"{level}.h5ad")
        return folder / f"{level}.h5ad"
    tables = folder / "tables"
    tables.mkdir()
    export(tables / f"{level}.{format}")
    return _zipped(tables, folder / f"{level}.zip")


def _msstats(export: Export, folder: Path, arguments: Mapping[str, Any], format: str) -> Path:
    export(folder / "msstats.csv")
    return folder / "msstats.csv"


def _comparison(export: Export, folder: Path, arguments: Mapping[str, Any], format: str) -> Path:
    return (_msstats if arguments.get("msstats") else _matrix)(export, folder, arguments, format)


def _data_set(export: Export, folder: Path, arguments: Mapping[str, Any], format: str) -> Path:
    export(folder / "views")
    return _zipped(folder / "views", folder / "views.zip")


def _zipped(folder: Path, file: Path) -> Path:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*"), key=lambda path: (len(path.name), path)):  # a matrix before its samples
            if path.is_file():
                archive.write(path, path.relative_to(folder))
    return file


# By the name of the question's method.
DOWNLOADS = {
    "export_library": Download(tuple(LIBRARY_FORMATS), "openswath", _timed_list("library")),
    "export_transitions": Download(tuple(LIBRARY_FORMATS), "skyline", _timed_list("transitions")),
    "export_isolation_list": Download(("exploris", "qexactive"), "exploris", _timed_list("isolation_list")),
    "export_matrix": Download(("tsv", "csv", "parquet", "h5ad"), "tsv", _matrix),
    "export_comparison": Download(("tsv", "csv", "parquet", "h5ad"), "tsv", _comparison),
    "export_msstats": Download(("csv",), "csv", _msstats),
    "export_parquet": Download(("parquet",), "parquet", _data_set),
}
