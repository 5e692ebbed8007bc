"""What a user says about a run, as opposed to what its file holds, and how that becomes columns of the run table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES, MisspelledTermError, Term, Vocabulary, is_unknown_tissue

BETWEEN_VALUES = " | "  # of columns that share a header, and of the organisms in a mixture
_BETWEEN_ORGANISMS = re.compile(r" *[|;] *| \+ ")
_MIXED_SAMPLE = "mixed sample"
SAMPLE_COLUMNS = ("sample", "condition", "organism_id", "organisms", "tissue_id")  # a label channel has its own


@dataclass(frozen=True)
class Metadata:
    """What options, or a row of a sample sheet, say about a run. None stands for "not said"."""

    organism: str | int | None = None
    tissue: str | None = None
    study: str | None = None
    experiment: str | None = None
    laboratory: str | None = None
    instrument: str | None = None
    condition: str | None = None
    sample: str | None = None
    fraction: str | None = None
    acquired_at: datetime | None = None
    attributes: dict[str, str] = field(default_factory=dict)  # further columns, which have no field of their own

    def __post_init__(self) -> None:
        for name, value in self.stated().items():
            if not isinstance(value, str):
                continue
            if not 0 < len(value.strip()) <= limits.NAME_CHARACTERS:
                raise InputError(f"The {name} must have from 1 to {limits.NAME_CHARACTERS} characters.")
            refuse_controls(value.strip(), name)
        for name, value in self.attributes.items():
            refuse_controls(f"{name}={value}", "attribute")

    def stated(self) -> dict[str, Any]:
        """Return the fields that have a value, by name."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, {})}


@dataclass(frozen=True)
class SheetRow:
    """A row of a sample sheet."""

    sheet: str  # the file's label
    number: int
    run: str  # as the sheet writes it, perhaps with a folder and an ending
    metadata: Metadata
    channels: dict[str, "SheetRow"] = field(default_factory=dict)  # by label, if they are samples of their own

    @property
    def place(self) -> str:
        """The file and the row, for messages."""
        return f"{self.sheet}, row {self.number}"


class Terms:
    """Turns metadata into the columns of the run table, looking each organism and tissue up once."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self._warnings_given: set[str] = set()
        self._terms: dict[tuple[Vocabulary, str], Term] = {}  # by what was typed

    def columns(self, metadata: Metadata) -> dict[str, Any]:
        """Return the run table's columns for what was said. Raise an InputError for an unknown organism or tissue.

        The tissue "unknown" gives a `tissue_id` of None. The study stays a name, under `study`.
        """
        columns = {
            name: value.strip() if isinstance(value, str) else value for name, value in metadata.stated().items()
        }
        if "organism" in columns:
            columns |= self._organism_columns(str(columns.pop("organism")))
        if "tissue" in columns:
            tissue = columns.pop("tissue")
            columns["tissue_id"] = None if is_unknown_tissue(tissue) else self._find(TISSUES, tissue).id
        return columns

    def columns_for_run(self, options: Metadata, row: SheetRow | None) -> dict[str, Any]:
        """Return the columns that a run's row gives. The options fill in what it omits or names unrecognizably."""
        columns = self.columns(options)
        if row is None:
            return columns
        attributes = options.attributes | row.metadata.attributes
        for name, value in row.metadata.stated().items():
            if name == "attributes":
                continue
            try:
                from_sheet = self.columns(Metadata(**{name: value}))
            except InputError as error:
                if isinstance(error, MisspelledTermError):  # the option is for other runs, not for a slip of the pen
                    raise InputError(f"{row.place}: {error.message} Nothing was stored.") from None
                if name not in options.stated():
                    fallback = advice(f" Or give {option(name)} for such runs.")
                    raise InputError(f"{row.place}: {error.message}{fallback}") from None
                self._warn_once(f"The sheet's {name} {value!r} is not known, so {option(name)} is used.")
                attributes[f"{name} in the sheet"] = value
                continue
            if from_sheet == {"tissue_id": None} and "tissue_id" in columns:
                continue  # the option says more than the sheet's "unknown"
            if any(columns.get(column, new) != new for column, new in from_sheet.items() if column != "organisms"):
                self._warn_once(_sheet_overrules(name))
            columns |= from_sheet
        if attributes:
            columns["attributes"] = attributes
        return columns

    def channel_columns(self, options: Metadata, row_of_channel: Mapping[str, SheetRow]) -> dict[str, Any]:
        """Return the run table's column `channels`: for each channel, what its row says of its sample."""
        channels = {}
        for channel, row in row_of_channel.items():
            columns = self.columns_for_run(Metadata(organism=options.organism, tissue=options.tissue), row)
            channels[channel] = {name: columns[name] for name in SAMPLE_COLUMNS if name in columns}
            channels[channel] |= {"attributes": columns.get("attributes", {}), "sheet_row": row.number}
        return channels

    def store_unlisted(self) -> None:
        """Add the organisms and tissues that were given by a number that the repository has no entry for."""
        for (vocabulary, _), term in self._terms.items():
            if not term.is_listed:
                self._db.execute(
                    f"INSERT INTO {vocabulary.table} VALUES (%s, %s) ON CONFLICT DO NOTHING", [term.id, term.name]
                )

    def _organism_columns(self, typed: str) -> dict[str, Any]:
        """Return `organism_id`, and for a mixture such as "human; yeast" the names of its `organisms`."""
        parts = [part for part in _BETWEEN_ORGANISMS.split(typed) if part]
        names = sorted({self._name_in_mixture(part) for part in parts}) if len(parts) > 1 else []
        if len(names) > 1:
            return {"organism_id": self._find(ORGANISMS, _MIXED_SAMPLE).id, "organisms": names}
        return {"organism_id": self._find(ORGANISMS, parts[0] if parts else typed).id, "organisms": None}

    def _name_in_mixture(self, typed: str) -> str:
        """Return an organism's proper name. One that is not known stays as typed, as nothing is grouped by it."""
        try:
            return self._find(ORGANISMS, typed).name
        except MisspelledTermError:
            raise
        except InputError:
            return typed

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings_given:
            self._warnings_given.add(message)
            warn(message)

    def _find(self, vocabulary: Vocabulary, typed: str | int) -> Term:
        key = (vocabulary, str(typed))
        if key not in self._terms:
            term = vocabulary.find(self._db, typed)
            self._terms[key] = term
            if not term.is_listed:
                warn(f"The repository has no name for the {vocabulary.table} {term.name}. Check the number.")
        return self._terms[key]


def _sheet_overrules(field_name: str) -> str:
    """Return the warning that a sheet and an option disagree about a field."""
    if field_name == "acquired_at":  # it has no option of its own, and is given as a further column
        return f"Where the sample sheet gives another date than {option('attributes')}, the sheet counts."
    return f"Where the sample sheet gives another {field_name} than {option(field_name)}, the sheet counts."
