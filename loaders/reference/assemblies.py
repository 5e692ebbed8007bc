"""Assemblies, which are named sets of proteins: complexes (Complex Portal) and pathways (GMT, UniProt2Reactome)."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ionrepo.loaders.reference.base import Kind, rows_of
from ionrepo.loaders.sources.source import Source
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
_PORTAL_MEMBER = re.compile(r"([^|()]+)\((\d+)\)")  # with its copies, as in P12345(2)|[Q11111,Q22222](1)
_NON_PROTEIN_PREFIXES = ("CHEBI:", "URS", "EBI-", "CPX-")
_REACTOME_ID = r"R-[A-Z]{3}-\d+"
_GMT_LINE = r"([^\t]{1,500})\t([^\t]*)\t?(.*)"  # name, description and genes
# Of accession, pathway's identifier, link, pathway's name, evidence and species, the first, second and fourth.
_UNIPROT2REACTOME_LINE = r"([^\t]+)\t([^\t]{1,50})\t[^\t]*\t([^\t]*)\t[^\t]*\t[^\t]*"


@dataclass
class _Assembly:
    identifier: str
    name: str
    taxon_id: int | None = None
    copies_by_member: dict[str, float | None] = field(default_factory=dict)  # None where the number is not known

    def add_subunit(self, written: str, copies: float) -> None:
        """Add a subunit as Complex Portal writes it, unless it is no protein. 0 copies stand for an unknown number.

        Alternatives, written `[A,B]`, are one member. A processed chain, such as P12345-PRO_1, counts as its protein.
        """
        alternatives = sorted({re.sub(r"-PRO_\d+$", "", name.strip()) for name in written.strip("[]").split(",")})
        member = ";".join(alternatives)
        if not member or alternatives[0].startswith(_NON_PROTEIN_PREFIXES):
            return
        known_copies = copies or None
        if member in self.copies_by_member and self.copies_by_member[member] != known_copies:
            known_copies = None  # two chains of one protein disagree
        self.copies_by_member[member] = known_copies


def _store(db: Connection, kind: str, assemblies: Iterable[_Assembly]) -> int:
    """Store complexes or pathways, each in place of any with its identifier. Return the number of identifiers."""
    distinct = list({assembly.identifier: assembly for assembly in assemblies}.values())
    columns = {
        "identifier": [assembly.identifier for assembly in distinct],
        "name": [assembly.name for assembly in distinct],
        "taxon_id": [assembly.taxon_id for assembly in distinct],
    }
    stage(db, "new_assembly", columns, "identifier text, name text, taxon_id int4")
    db.execute("DELETE FROM assembly WHERE kind = %s AND identifier IN (SELECT identifier FROM new_assembly)", [kind])
    inserted = db.execute(
        """INSERT INTO assembly (kind, identifier, name, taxon_id)
           SELECT %s, * FROM new_assembly
           RETURNING identifier, id""",
        [kind],
    )
    id_by_identifier: dict[str, int] = dict(inserted.fetchall())
    members: dict[str, list[Any]] = {"assembly_id": [], "member": [], "copies": []}
    for assembly in distinct:
        members["assembly_id"] += [id_by_identifier[assembly.identifier]] * len(assembly.copies_by_member)
        members["member"] += assembly.copies_by_member.keys()
        members["copies"] += assembly.copies_by_member.values()
    copy_columns(db, "assembly_member", members)
    return len(distinct)


def _load_portal_table(db: Connection, source: Source) -> int:
    table = TextTable(source, source.head(HEAD_BYTES), header_scorer(known_headers(_PORTAL_FIELDS)))
    complexes = []
    for cells in read_cells(table, _PORTAL_FIELDS):
        cells.require(list(_PORTAL_FIELDS), _PORTAL_FIELDS)
        identifiers = cells.text("identifier", required=True).to_pylist()
        names = cells.text("name", required=True).to_pylist()
        member_lists = cells.text("members", required=True).to_pylist()
        taxa = cells.integer("taxon", low=-9, high=10**9).tolist()  # a small negative number stands for no organism
        for identifier, name, member_list, taxon in zip(identifiers, names, member_lists, taxa, strict=True):
            assembly = _Assembly(identifier=identifier, name=name, taxon_id=taxon if taxon > 0 else None)
            for member, copies in _PORTAL_MEMBER.findall(member_list):
                assembly.add_subunit(member, int(copies))
            complexes.append(assembly)
    return _store(db, "complex", complexes)


def _load_portal_json(db: Connection, source: Source) -> int:
    try:
        complexes = [_complex_of(entry) for entry in json.loads(b"".join(blocks(source)))]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source.label} cannot be read as a list of complexes ({error}).") from None
    return _store(db, "complex", complexes)


def _complex_of(entry: dict[str, Any]) -> _Assembly:
    taxon = re.search(r"(\d{1,9})$", str(entry.get("species")))
    assembly = _Assembly(
        identifier=str(entry["complexID"]), name=str(entry["name"]).strip(), taxon_id=int(taxon[1]) if taxon else None
    )
    members = _as_list(entry["protID"])
    copies_of_members = _as_list(entry.get("stochiometry"))  # as the file spells it
    if len(copies_of_members) != len(members):
        copies_of_members = [0] * len(members)
    for member, copies in zip(members, copies_of_members, strict=True):
        assembly.add_subunit(str(member), float(copies or 0))
    return assembly


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _load_gmt(db: Connection, source: Source) -> int:
    pathways = []
    for name, description, genes in rows_of(source, _GMT_LINE):
        # Reactome puts its identifier where other publishers put a description or a link.
        identifier = description if re.fullmatch(_REACTOME_ID, description) else name
        pathways.append(_Assembly(identifier=identifier, name=name, copies_by_member=dict.fromkeys(genes.split())))
    return _store(db, "pathway", pathways)


def _load_uniprot2reactome(db: Connection, source: Source) -> int:
    pathways: dict[str, _Assembly] = {}
    for accession, identifier, name in rows_of(source, _UNIPROT2REACTOME_LINE):
        if identifier not in pathways:
            pathways[identifier] = _Assembly(identifier=identifier, name=name.strip())
        pathways[identifier].copies_by_member[accession] = None
    return _store(db, "pathway", pathways.values())


GMT = Kind("GMT pathways", rf"[^\t\n]+\t(?:{_REACTOME_ID}|https?://[^\t\n]+)\t[^\t\n]+", _load_gmt)
KINDS = (
    Kind("Complex Portal complexes", r'"?#?Complex ac\b', _load_portal_table),
    Kind("Complex Portal complexes", r'\s*\[\s*\{[^{}]*"complexID"', _load_portal_json),
    Kind("Reactome pathways", rf"[\w-]+\t{_REACTOME_ID}\thttp", _load_uniprot2reactome),
    GMT,  # last, as its pattern also matches UniProt2Reactome
)
