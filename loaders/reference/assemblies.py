"""Complexes (Complex Portal) and pathways (GMT, UniProt2Reactome): named sets of proteins."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ionrepo.loaders.reference.base import Kind, rows_of
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.loaders.tables.base import header_scorer, known_headers
from ionrepo.loaders.tables.cells import read_cells
from ionrepo.loaders.tables.text import HEAD_BYTES, TextTable, blocks
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError

_PORTAL_FIELDS = {
    "identifier": ("#Complex ac",),
    "name": ("Recommended name",),
    "taxon": ("Taxonomy identifier",),
    "members": ("Expanded participant list", "Identifiers (and stoichiometry) of molecules in complex"),
}
_NOT_PROTEIN = ("CHEBI:", "URS", "EBI-", "CPX-")


@dataclass
class _Set:
    identifier: str
    name: str
    taxon_id: int | None = None
    copies: dict[str, float | None] = field(default_factory=dict)  # by member; None where it is not known

    def add(self, written: str, copies: float) -> None:
        """Alternatives, written `[A,B]`, are one member. A processed chain counts as its protein."""
        names = sorted({re.sub(r"-PRO_\d+$", "", name.strip()) for name in written.strip("[]").split(",")})
        if names != [""] and not names[0].startswith(_NOT_PROTEIN):
            member = ";".join(names)
            is_other_chain = self.copies.get(member, copies or None) != (copies or None)
            self.copies[member] = None if is_other_chain else copies or None


def _store(db: Connection, kind: str, sets: Iterable[_Set]) -> int:
    """Each replaces the stored one of its identifier."""
    found = list({item.identifier: item for item in sets}.values())
    columns = {name: [getattr(item, name) for item in found] for name in ("identifier", "name", "taxon_id")}
    stage(db, "new_assembly", columns, "identifier text, name text, taxon_id int4")
    db.execute("DELETE FROM assembly WHERE kind = %s AND identifier IN (SELECT identifier FROM new_assembly)", [kind])
    added = db.execute(
        "INSERT INTO assembly (kind, identifier, name, taxon_id) SELECT %s, * FROM new_assembly "
        "RETURNING identifier, id",
        [kind],
    )
    ids: dict[str, int] = dict(added.fetchall())
    members = [(ids[item.identifier], member, copies) for item in found for member, copies in item.copies.items()]
    names = ("assembly_id", "member", "copies")
    copy_columns(db, "assembly_member", {name: [member[n] for member in members] for n, name in enumerate(names)})
    return len(found)


def _load_portal_table(db: Connection, source: Source) -> int:
    table, sets = TextTable(source, source.head(HEAD_BYTES), header_scorer(known_headers(_PORTAL_FIELDS))), []
    for cells in read_cells(table, _PORTAL_FIELDS):
        cells.require(list(_PORTAL_FIELDS), _PORTAL_FIELDS)
        texts = (cells.text(name, required=True).to_pylist() for name in ("identifier", "name", "members"))
        for identifier, name, members, taxon in zip(
            *texts, cells.integer("taxon", low=-9, high=10**9).tolist(), strict=True
        ):
            sets.append(_Set(identifier, name, taxon if taxon > 0 else None))
            for member, copies in re.findall(r"([^|()]+)\((\d+)\)", members):
                sets[-1].add(member, int(copies))
    return _store(db, "complex", sets)


def _load_portal_json(db: Connection, source: Source) -> int:
    sets = []
    try:
        for entry in json.loads(b"".join(blocks(source))):
            taxon = re.search(r"(\d{1,9})$", str(entry.get("species")))
            sets.append(_Set(str(entry["complexID"]), str(entry["name"]).strip(), int(taxon[1]) if taxon else None))
            members, copies = (
                value if isinstance(value, list) else [value] for value in (entry["protID"], entry.get("stochiometry"))
            )
            for member, count in zip(
                members, copies if len(copies) == len(members) else [0] * len(members), strict=True
            ):
                sets[-1].add(str(member), float(count or 0))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source.label} cannot be read as a list of complexes ({error}).") from None
    return _store(db, "complex", sets)


def _load_gmt(db: Connection, source: Source) -> int:
    """Reactome's second column is its identifier; other publishers' is a description or a link."""
    sets = [
        _Set(second if re.fullmatch(r"R-[A-Z]{3}-\d+", second) else name, name, None, dict.fromkeys(genes.split()))
        for name, second, genes in rows_of(source, r"([^\t]{1,500})\t([^\t]*)\t?(.*)")
    ]
    return _store(db, "pathway", sets)


def _load_reactome(db: Connection, source: Source) -> int:
    sets: dict[str, _Set] = {}
    for accession, identifier, name in rows_of(source, r"([^\t]+)\t([^\t]{1,50})\t[^\t]*\t([^\t]*)\t[^\t]*\t[^\t]*"):
        sets.setdefault(identifier, _Set(identifier, name.strip())).copies[accession] = None
    return _store(db, "pathway", sets.values())


KINDS = (
    Kind("Complex Portal complexes", r'"?#?Complex ac\b', _load_portal_table),
    Kind("Complex Portal complexes", r'\s*\[\s*\{[^{}]*"complexID"', _load_portal_json),
    Kind("Reactome pathways", r"[\w-]+\tR-[A-Z]{3}-\d+\thttp", _load_reactome),
)
GMT = Kind("GMT pathways", r"[^\t\n]+\t(?:R-[A-Z]{3}-\d+|https?://[^\t\n]+)\t[^\t\n]+", _load_gmt)
