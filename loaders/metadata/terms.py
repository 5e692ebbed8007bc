"""What a user says about a run, as opposed to what its file holds."""

from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES, Term, Vocabulary, is_unknown_tissue


@dataclass(frozen=True)
class Metadata:
    """None stands for "not said"."""

    organism: str | int | None = None
    tissue: str | None = None
    experiment: str | None = None
    laboratory: str | None = None
    instrument: str | None = None
    condition: str | None = None
    sample: str | None = None
    fraction: str | None = None
    acquired_at: datetime | None = None
    attributes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in self.said().items():
            if isinstance(value, str) and not 0 < len(value.strip()) <= limits.NAME_CHARACTERS:
                raise InputError(f"The {name} must have from 1 to {limits.NAME_CHARACTERS} characters.")
            if isinstance(value, str):
                refuse_controls(value.strip(), name)
        for name, value in self.attributes.items():
            refuse_controls(f"{name}={value}", "attribute")

    def said(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, {})}


@dataclass(frozen=True)
class SheetRow:
    place: str  # file and row, for messages
    run: str
    metadata: Metadata


class Terms:
    """Turns metadata into the columns of the run table, looking each organism and tissue up once."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self._warned: set[str] = set()
        self._found: dict[tuple[Vocabulary, str], Term] = {}

    def columns(self, metadata: Metadata) -> dict[str, Any]:
        values = {name: v.strip() if isinstance(v, str) else v for name, v in metadata.said().items()}
        if "organism" in values:
            values["organism_id"] = self._find(ORGANISMS, values.pop("organism")).id
        if "tissue" in values:
            tissue = values.pop("tissue")
            values["tissue_id"] = None if is_unknown_tissue(tissue) else self._find(TISSUES, tissue).id
        return values

    def for_run(self, options: Metadata, row: SheetRow | None) -> dict[str, Any]:
        """The sheet's row, and the options for whatever it leaves open or names unrecognizably."""
        values = self.columns(options)
        if row is None:
            return values
        attributes = options.attributes | row.metadata.attributes
        for name, value in row.metadata.said().items():
            try:
                own = self.columns(Metadata(**{name: value}))
            except InputError as error:
                if name not in options.said():
                    raise InputError(f"{row.place}: {error} Or give --{name} for such runs.") from None
                self._warn_once(f"The sheet's {name} {value!r} is not known, so --{name} is used.")
                attributes[f"{name} in the sheet"] = value
                continue
            if own == {"tissue_id": None} and "tissue_id" in values:
                continue
            if name != "attributes" and any(values.get(key, new) != new for key, new in own.items()):
                self._warn_once(f"Where the sample sheet gives another {name} than --{name}, the sheet counts.")
            values |= own
        return values | ({"attributes": attributes} if attributes else {})

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _find(self, vocabulary: Vocabulary, typed: str | int) -> Term:
        key = (vocabulary, str(typed))
        if key not in self._found:
            term = self._found[key] = vocabulary.find(self._db, typed)
            if not term.is_listed:
                warn(f"The repository has no name for the {vocabulary.table} {term.name}. Check the number.")
        return self._found[key]

    def store_unlisted(self) -> None:
        for (vocabulary, _), term in self._found.items():
            if not term.is_listed:
                self._db.execute(
                    f"INSERT INTO {vocabulary.table} VALUES (%s, %s) ON CONFLICT DO NOTHING", [term.id, term.name]
                )
