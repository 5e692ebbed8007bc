"""The method that stores search results, and what others that store runs share with it."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    Filters,
    Jobs,
    PathLike,
    Paths,
    Progress,
    Scheduler,
    as_names,
    as_paths,
    no_progress,
)
from ionrepo.schema.runtime.errors import (
    InputError,
)
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.loaders.formats.base import Format
    from ionrepo.loaders.metadata.terms import Metadata
    from ionrepo.loaders.runs.settings import Settings
    from ionrepo.loaders.upload import Request
    from ionrepo.reports.tables import Table


Organism = Annotated[
    str | int | None, Option("Required, unless a sheet gives it. As in mouse, 'Mus musculus' or 10090.")
]
Tissue = Annotated[str | None, Option("Required, unless a sheet gives it. As in liver, BTO:0000759 or unknown.")]
Study = Annotated[
    str | None,
    Option("The study that the runs join. Default: the experiment's, else the sample sheet's, else a new one."),
]
Experiment = Annotated[str | None, Option("Default: the name of the zip, folder or file.")]
Laboratory = Annotated[str | None, Option("Who acquired the runs.")]
Instrument = Annotated[str | None, Option("f1 is pooled only within one. Default: from the search log.")]
Condition = Annotated[str | None, Option("The experimental condition.")]
SampleSheet = Annotated[
    PathLike | None, Option("SDRF, or a table with a row per run.", metavar="SHEET", label="Sample sheet")
]
Fasta = Annotated[PathLike | None, Option("Assign peptides to all their proteins in this FASTA.", label="FASTA")]
Columns = Annotated[
    Mapping[str, str] | None,
    Option("Read any table as the plain format: its name for one of ours.", flag="column", metavar="OURS=THEIRS"),
]
SpikedStandard = Annotated[
    str | tuple[str, float] | Mapping[str, float] | None,
    Option("A spiked protein and its fmol, as in P00924=50.", metavar="ACCESSION=FMOL", label="Spiked standard"),
]
HighestQ = Annotated[
    float,
    Option(
        "The highest run-level q-value to keep: 0.01 for 1%.",
        minimum=0,
        maximum=1,
        metavar="Q",
        label="Highest q-value",
    ),
]
HighestFpr = Annotated[
    float,
    Option(
        "PLGS: the highest protein false-positive rate to keep, in percent.",
        minimum=0,
        maximum=100,
        metavar="PERCENT",
        label="Highest PLGS false-positive rate (%)",
    ),
]
Prefix = Annotated[str, Option("Put this before each run's name.", metavar="TEXT", label="Prefix for run names")]
DecimalMark = Annotated[
    Literal["point", "comma"] | None, Option("The decimal mark, where a file leaves it open.", label="Decimal mark")
]
Replace = Annotated[bool, Option("Overwrite stored runs of the same name.", label="Replace what has the same name")]

# Where `match` or `search` stores what it finds, these filters describe the new run.
_DESCRIBING_FILTERS = ("organism", "tissue", "study", "experiment", "laboratory", "instrument", "condition")


class Uploads(Connected):
    @declare(command="upload")
    def upload(
        self,
        *paths: Annotated[Paths, Option("Result files, folders or zips.", metavar="PATH", needs_one=True)],
        organism: Organism = None,
        tissue: Tissue = None,
        study: Study = None,
        experiment: Experiment = None,
        laboratory: Laboratory = None,
        instrument: Instrument = None,
        condition: Condition = None,
        samples: SampleSheet = None,
        fasta: Fasta = None,
        columns: Columns = None,
        library: Annotated[bool, Option("The files are spectral libraries, not runs.", is_local=True)] = False,
        standard: SpikedStandard = None,
        max_q: HighestQ = 0.01,
        max_fpr: HighestFpr = 4.0,
        prefix: Prefix = "",
        decimal: DecimalMark = None,
        replace: Replace = False,
        dry_run: Annotated[bool, Option("Read and check everything, and store nothing.", is_local=True)] = False,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
    ) -> "Table":
        """Load search results.

        The answer has a row per run, or per library, with its status and counts. A run's `design` is that of its
        whole study, as it was understood.
        """
        from ionrepo.loaders.metadata.terms import Metadata
        from ionrepo.loaders.upload import Request, upload

        if library:
            self._require_role("admin", "load libraries")
            if study or samples or fasta or columns or standard or prefix:
                raise InputError(
                    "A library is no run: it takes no study, sample sheet, FASTA, columns, standard or prefix."
                )
        self._require_role("uploader", "upload")
        request = Request(
            paths=as_paths(paths),
            metadata=Metadata(
                organism=organism,
                tissue=tissue,
                study=study,
                experiment=experiment,
                laboratory=laboratory,
                instrument=instrument,
                condition=condition,
            ),
            settings=reading_settings(max_q=max_q, max_fpr=max_fpr, standard=standard, decimal=decimal, fasta=fasta),
            uploader=self._uploader(),
            samples=Path(samples) if samples else None,
            mapped_format=mapped_format(columns),
            is_library=library,
            prefix=prefix,
            replace=replace,
            dry_run=dry_run,
            jobs=jobs,
            scheduler=scheduler,
        )
        with self._session() as db:
            return upload(db, request, progress)

    def _split_filters(self, filters: Filters) -> tuple["Metadata", dict[str, Any]]:
        """Return the description of a run that `match` or `search` is to store, and the filters that remain.

        The organism does both: it describes the new run, and still filters the repository.
        """
        from ionrepo.loaders.metadata.terms import Metadata, Terms

        remaining: dict[str, Any] = dict(filters)
        values = {name: as_names(remaining.get(name) or None) for name in _DESCRIBING_FILTERS}
        if not (values["organism"] and values["tissue"]) or any(len(names) > 1 for names in values.values()):
            raise InputError(
                f"To store a run, {option('upload')} needs one {option('organism')} and one {option('tissue')}."
            )
        description: dict[str, Any] = {name: names[0] for name, names in values.items() if names}
        metadata = Metadata(**description)
        with self._session() as db:
            Terms(db).columns(metadata)  # a mistyped tissue is reported before the work
        return metadata, {name: value for name, value in remaining.items() if name == "organism" or name not in values}

    def _store_found(self, request: "Request", progress: Progress, *, replace: bool) -> None:
        """Store the run that `match` or `search` has found."""
        from ionrepo.loaders.upload import upload

        with self._session() as db:
            upload(db, dataclasses.replace(request, replace=replace), progress)


def reading_settings(
    *, max_q: float, max_fpr: float, standard: SpikedStandard, decimal: str | None, fasta: PathLike | None
) -> "Settings":
    """Return the options that say how result files are read and filtered, checked and with the FASTA read."""
    from ionrepo.loaders.formats.fasta import Proteome
    from ionrepo.loaders.runs.settings import Settings, Standard, decimal_mark

    return Settings(
        max_q=max_q,
        max_fpr=max_fpr,
        standard=None if standard is None else Standard.parse(standard),
        decimal_mark=decimal_mark(decimal),
        proteome=Proteome.read(Path(fasta)) if fasta else None,
    )


def mapped_format(columns: Mapping[str, str] | None) -> "Format | None":
    """Return the plain format under the user's own names for its columns, or None if there are none."""
    from ionrepo.loaders.formats.plain import with_columns

    return with_columns(columns) if columns else None
