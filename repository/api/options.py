"""The types and options that several questions share."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Literal, TypedDict

from ionrepo.api.declaration import Option, Picture
from ionrepo.schema.runtime.errors import InputError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
Names = str | Iterable[str]
ProfilesRead = Literal["unused", "of some proteins", "of whole studies"]
Progress = Callable[[str, int, int], None]  # what is being done, the steps done, and the steps in all


class Filters(TypedDict, total=False):
    """Which runs a question is about. Each filter takes one value or several."""

    organism: Annotated[
        str | int | Iterable[str | int] | None, Option("Only runs of this organism: a name or an NCBI number.")
    ]
    tissue: Annotated[Names | None, Option("Only runs of this tissue or its parts: a name or a BTO identifier.")]
    study: Annotated[Names | None, Option("Only this study.")]
    experiment: Annotated[Names | None, Option("Only this experiment.")]
    run: Annotated[Names | None, Option("Only this run; * stands for any text.")]
    instrument: Annotated[Names | None, Option("Only runs from this instrument.")]
    laboratory: Annotated[Names | None, Option("Only runs from this laboratory.")]
    condition: Annotated[Names | None, Option("Only runs of this condition.")]
    software: Annotated[Names | None, Option("Only runs searched with this software.")]


IncludeFlagged = Annotated[bool, Option("Use the values that were flagged as outliers too.", label="Flagged outliers")]
IncludeUnconfident = Annotated[bool, Option("Use what fails its study-wide 1% FDR too.", label="Identifications")]

_PROTEINS_HELP = "Accessions, entry names or genes."
_WEB_PROTEINS = (0, 300)
AnyProteins = Annotated[Names, Option(_PROTEINS_HELP, flag="protein", web_range=_WEB_PROTEINS)]
SomeProteins = Annotated[Names, Option(_PROTEINS_HELP, flag="protein", web_range=_WEB_PROTEINS, needs_one=True)]
SkipUnknown = Annotated[bool, Option("Warn of unknown names, and go on with the rest.")]

MapPeptides = Annotated[int, Option("Peptides per protein.", minimum=1, web_range=(1, 50), label="Peptides a protein")]
MapFragments = Annotated[
    int, Option("Fragments per peptide.", minimum=1, web_range=(1, 50), label="Fragments a peptide")
]
Companions = Annotated[
    int, Option("Add so many proteins that are consistently present with each.", minimum=0, web_range=(0, 10))
]

AmountMethod = Annotated[
    Literal["hi3", "profile"],
    Option("Amounts from the three strongest peptides, or from all and their responses.", label="Amounts"),
]
GroupedBy = Annotated[
    str,
    Option(
        "tissue, condition, study, experiment, or a column of the sample sheet.", metavar="COLUMN", label="Grouped by"
    ),
]
PoolStudies = Annotated[
    bool, Option("Take conditions of the same name in different studies as one.", label="Pool the studies")
]
PooledFdr = Annotated[
    bool,
    Option("Keep only the proteins that hold a 1% FDR over all selected studies together.", label="1% FDR overall"),
]

RtRun = Annotated[
    str | None,
    Option(
        "Give times in this run's minutes. Default: iRT, or none in an assay.", metavar="RUN", label="Retention times"
    ),
]
EstimateRt = Annotated[bool, Option("Estimate times that were never measured.", label="Estimate missing times")]

Charges = Annotated[
    Iterable[int],
    Option("Charges for peptides that are given without one.", flag="charge", metavar="Z", web_range=(0, 12)),
]
Enzyme = Annotated[str, Option("trypsin/p, trypsin, lys-c, arg-c, glu-c, chymotrypsin, asp-n or lys-n.")]
MissedCleavages = Annotated[int, Option("Missed cleavages in a peptide of the FASTA.", minimum=0, maximum=5)]
FixedModifications = Annotated[
    Names, Option("Fixed modifications of the FASTA's peptides, or none.", metavar="NAME@WHERE")
]
ModelFile = Annotated[PathLike | None, Option("A saved model for predictions, instead of training one.")]
MinConfidence = Annotated[float, Option("The confidence that a prediction needs.", minimum=0, maximum=1, metavar="C")]

Jobs = Annotated[int | None, Option("Cores to use. Default: up to 4.", minimum=1, is_local=True)]
Scheduler = Annotated[str | None, Option("Spread the work over this Dask cluster.", metavar="ADDRESS", is_local=True)]

VERBATIM_HELP = "CSV for programs, not spreadsheets: no apostrophe before a name like +Dox, and TRUE and FALSE."
Verbatim = Annotated[bool, Option(VERBATIM_HELP)]
PictureFile = Annotated[PathLike | None, Picture()]
RecordFile = Annotated[
    PathLike | None, Option("Also write what the answer rests on, and its methods, to a .json or .txt file.")
]
OutputFile = Annotated[PathLike, Option("The file to write.")]


def no_progress(what: str, done: int, total: int) -> None:
    """Show no progress."""


def profiles_read(method: str, extent: ProfilesRead) -> ProfilesRead:
    """Return which profile amounts a question reads that takes its amounts by this method, and to this extent."""
    return extent if method == "profile" else "unused"


def as_paths(arguments: Iterable[Paths]) -> list[Path]:
    """Return arguments that are each a path or several as one list, which may not be empty."""
    paths: list[Path] = []
    for argument in arguments:
        paths += [Path(argument)] if isinstance(argument, str | os.PathLike) else map(Path, argument)
    if not paths:
        raise InputError("Name at least one file or folder.")
    return paths


def as_names(*arguments: Names | int | Iterable[str | int] | None) -> list[str]:
    """Return arguments that are each a name, several or None as one list."""
    names: list[str] = []
    for argument in arguments:
        if argument is not None:
            names += [str(argument)] if isinstance(argument, str | int) else map(str, argument)
    return names


def some_proteins(proteins: tuple[Names, ...]) -> list[str]:
    """Return the names of proteins as one list, which may not be empty."""
    names = as_names(*proteins)
    if not names:
        raise InputError("Name at least one protein.")
    return names
