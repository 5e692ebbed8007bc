"""Options that many commands share, added to a command by the parameters it declares."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

import ionrepo
from ionrepo.cli.output import Output, TableFormat
from ionrepo.cli.upload_options import uploading
from ionrepo.reports.pages import ENDINGS

DB_HELP = "A folder, or a postgresql:// URL. Default: IONREPO_DB, else your data folder."

Filters = dict[str, Any]
Proteins = Annotated[list[str] | None, typer.Argument(metavar="PROTEIN...", help="Accessions, entry names or genes.")]
Peptides = Annotated[int, typer.Option(min=1, metavar="N", help="Peptides per protein.")]
Fragments = Annotated[int, typer.Option(min=1, metavar="N", help="Fragments per peptide.")]
Flagged = Annotated[bool, typer.Option("--include-flagged", help="Use the values that `curate` flagged too.")]
Unconfident = Annotated[bool, typer.Option("--include-unconfident", help="Use what fails its study-wide 1% FDR too.")]
AmountMethod = Annotated[
    Literal["hi3", "profile"], typer.Option(help="From the three strongest peptides, or from all and their responses.")
]
Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use. Default: up to 4.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Spread the work over this Dask cluster.")]
Charges = Annotated[list[int] | None, typer.Option(metavar="Z", help="For peptides without one. Default: 2 and 3.")]
Enzyme = Annotated[
    str, typer.Option(metavar="NAME", help="trypsin/p, trypsin, lys-c, arg-c, glu-c, chymotrypsin, asp-n or lys-n.")
]
Missed = Annotated[int, typer.Option(min=0, max=5, metavar="N", help="In a peptide of the FASTA.")]
Fixed = Annotated[
    list[str] | None, typer.Option(metavar="NAME@WHERE", help="Repeatable, or none. Default: Carbamidomethyl@C.")
]
ModelFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A saved model, instead of training one.")]
Confidence = Annotated[float, typer.Option(min=0, max=1, metavar="C", help="That a prediction needs.")]
_FILTERS = {
    "organism": "Only runs of this organism: a name or an NCBI number.",
    "tissue": "Only runs of this tissue or its parts: a name or a BTO identifier.",
    "experiment": "Only this experiment.",
    "run": "Only this run; * stands for any text.",
    "instrument": "Only runs from this instrument.",
    "laboratory": "Only runs from this laboratory.",
    "condition": "Only runs of this condition.",
    "software": "Only runs searched with this software.",
}


def fixed_or_default(fixed: list[str] | None) -> list[str]:
    return fixed or ["Carbamidomethyl@C"]


def _option(name: str, kind: Any, *flags: str, **details: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*flags, show_default=False, **details)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_DB = [_option("db", str | None, "--db", metavar="FOLDER|URL", help=DB_HELP)]
_UPLOADING = [own.replace(kind=own.KEYWORD_ONLY) for own in inspect.signature(uploading).parameters.values()]
_SHARED = {
    "filters": [
        _option(name, list[str] | None, f"--{name}", metavar="NAME", help=f"{text} Repeatable.")
        for name, text in _FILTERS.items()
    ],
    "output": [
        _option("table_format", TableFormat | None, "--format", help="Default: by the file's ending, else table."),
        _option("file", Path | None, "-o", "--output", metavar="FILE", help="Write to this file."),
    ],
    "drawn": [
        _option("table_format", TableFormat | None, "--format", help="Default: by the file's ending, else table."),
        _option("file", Path | None, "-o", "--output", metavar="FILE", help="A table, or .html, .svg, .png or .pdf."),
    ],
    "repo": _DB,
    "db": _DB,
}
_SHARED["report"] = _SHARED["drawn"]
_PICTURES = {"output": (), "drawn": ENDINGS, "report": (*ENDINGS, ".mzqc")}


def _takes_paths(annotation: Any) -> bool:
    return annotation is Path or any(map(_takes_paths, get_args(annotation)))


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter named `uploading`, `filters`, `output`, `repo` or `db` brings its options, and gets their outcome.

    `drawn` is an `output` that may be a picture, and `report` one that may be mzQC too.
    """
    declared = inspect.signature(command).parameters
    own_options = [*declared.values(), *_UPLOADING * ("uploading" in declared)]
    naming_paths = [own.name for own in own_options if _takes_paths(own.annotation)]

    @functools.wraps(command)
    def run(context: typer.Context, **given: Any) -> None:
        if "filters" in declared:
            given["filters"] = {name: given.pop(name) or None for name in _FILTERS}
        paths = [given[name] for name in naming_paths]
        if "uploading" in declared:
            given["uploading"] = uploading(**{own.name: given.pop(own.name) for own in _UPLOADING})
        for name in _PICTURES.keys() & declared.keys():
            given[name] = Output.of(given.pop("table_format"), given.pop("file"), paths, _PICTURES[name])
        given["db"] = given["db"] or context.obj
        with ExitStack() as stack:
            if "repo" in declared:
                given["repo"] = stack.enter_context(ionrepo.connect(given.pop("db")))
            command(**given)

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter("context", keyword, annotation=typer.Context),
        *_UPLOADING * ("uploading" in declared),
        *(own.replace(kind=keyword) for name, own in declared.items() if name not in _SHARED and name != "uploading"),
        *(option for name, options in _SHARED.items() if name in declared for option in options),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
