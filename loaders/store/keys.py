"""Integer keys for ions, peptidoforms, precursors, proteins and their names, which are added when they are new."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.protein_names import DESCRIPTION, Claim, is_contaminant
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import KEY_LOCK, Connection, column
from ionrepo.science.arrays.codes import groups
from ionrepo.science.chemistry.fragment_ions import parse_ion

_MOST_REMEMBERED = 400_000  # keys of one kind
_ADD_NAMES = """
    INSERT INTO protein_name
    SELECT protein_id, kind, folded, min(name COLLATE "C"), bool_or(is_certain), {is_reference} FROM {claims}
    WHERE kind <> 'description' GROUP BY 1, 2, 3
    ON CONFLICT (protein_id, kind, folded) DO UPDATE
    SET is_certain = protein_name.is_certain OR excluded.is_certain,
        is_reference = protein_name.is_reference OR excluded.is_reference
    WHERE excluded.is_certain > protein_name.is_certain OR excluded.is_reference > protein_name.is_reference;
    UPDATE protein p SET description = name
    FROM (SELECT protein_id, min(name COLLATE "C") AS name FROM {claims} WHERE kind = 'description' GROUP BY 1) c
    WHERE p.id = protein_id AND description IS NULL"""


@dataclass
class KnownKeys:
    """The keys that one command has seen. Its threads share them."""

    tables: dict[str, dict[Any, int]] = field(default_factory=dict)
    sweep: int = -1
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KnownKeys, ()  # another process starts afresh

    @contextmanager
    def granting(self, db: Connection) -> Iterator["Keys"]:
        """A short transaction of its own, and all that writers wait for each other. Hold the write lock, shared."""
        with self.lock:
            try:
                with db.transaction():
                    db.execute("SELECT pg_advisory_xact_lock(%s)", [KEY_LOCK])
                    db.execute("SET LOCAL synchronous_commit = off")  # the rows that use the keys will wait for both
                    (sweep,) = column(db, "SELECT last_value + is_called::int FROM sweeps")
                    self.tables, self.sweep = self.tables if sweep == self.sweep else {}, sweep
                    yield Keys(db, self.tables)
            except BaseException:
                self.tables = {}
                raise


class Keys:
    """Use it through `KnownKeys.granting`, or within one transaction that has the write lock to itself."""

    def __init__(self, db: Connection, known: dict[str, dict[Any, int]] | None = None) -> None:
        self._db, self._known = db, {} if known is None else known

    def ions(self, names: list[str]) -> np.ndarray:
        def described(new: np.ndarray) -> dict[str, Any]:
            ions = [parse_ion(names[position]) for position in new]
            fields = {key: [getattr(ion, key) for ion in ions] for key in ("series", "ordinal", "charge")}
            return {**fields, "loss": [ion.loss or None for ion in ions]}

        return self._ids("ion", names, {"name": pa.array(names, pa.string())}, described)[0]

    def precursors(self, rows: Precursors) -> tuple[np.ndarray, np.ndarray]:
        """The key of each row's precursor, and that of each peptidoform in `rows.peptides` that a row has."""
        used, peptides = np.flatnonzero(np.bincount(rows["peptide"])), rows.peptides

        def described(new: np.ndarray) -> dict[str, Any]:
            own = used[new]
            return {
                "sequence": peptides.sequence.take(own),
                "has_variable_modification": peptides.has_variable_modification[own],
            }

        proforma, form_ids = peptides.proforma.take(used), np.zeros(len(peptides), np.int32)
        form_ids[used] = self._ids("peptidoform", proforma.to_pylist(), {"proforma": proforma}, described)[0]
        precursor, first = groups(form_ids[rows["peptide"]], rows["charge"], rows["channel"])
        key = {
            "peptidoform_id": pa.array(form_ids[rows["peptide"][first]]),
            "charge": pa.array(rows["charge"][first], pa.int16()),
            "channel": rows.channels.take(rows["channel"][first]),
        }
        numbered = self._known.setdefault("channel", {})
        channel = np.array([numbered.setdefault(name, len(numbered)) for name in rows.channels.to_pylist()], np.int64)
        as_numbers = (
            channel[rows["channel"][first]] << 40
            | key["peptidoform_id"].to_numpy().astype(np.int64) << 8
            | rows["charge"][first]
        )
        return self._ids("precursor", as_numbers.tolist(), key)[0][precursor], form_ids

    def proteins(self, accessions: pa.Array | Sequence[str]) -> np.ndarray:
        encoded = pa.array(accessions, pa.string()).dictionary_encode()
        names = encoded.dictionary.to_pylist()

        def described(new: np.ndarray) -> dict[str, Any]:
            return {"is_contaminant": [is_contaminant(names[position]) for position in new]}

        return self._ids("protein", names, {"accession": encoded.dictionary}, described)[0][encoded.indices.to_numpy()]

    def protein_sets(self, names: pa.Array, *codes: np.ndarray) -> np.ndarray:
        """The keys of the sets that any of the codes point to, else 0; with a further 0 at the end, for the code -1."""
        used = np.flatnonzero(np.bincount(np.concatenate(codes) + 1)[1:])
        ids, own = np.zeros(len(names) + 1, np.int32), names.take(used)
        ids[used], new = self._ids("protein_set", own.to_pylist(), {"name": own})
        if len(new):
            members = pc.split_pattern(own.take(new), ";")
            set_ids = ids[used[new]][pc.list_parent_indices(members).to_numpy()]
            copy_columns(
                self._db, "protein_set_member", {"set_id": set_ids, "protein_id": self.proteins(members.flatten())}
            )
        return ids

    def claims(self, claims: list[Claim]) -> np.ndarray:
        """Also gives the proteins these names, and a description where they have none."""
        key = self._claim_columns(claims)
        folded = key.pop("folded")
        ids, new = self._ids("protein_claim", claims, key, lambda new: {"folded": folded.take(new)})
        if len(new):
            adopt_claims(self._db, f"id BETWEEN {ids[new[0]]} AND {ids[new[-1]]}")
        return ids

    def add_reference_names(self, claims: Iterable[Claim]) -> None:
        """Names that stay whichever runs go."""
        stage(self._db, "new_name", self._claim_columns(list(claims)))
        self._db.execute(_ADD_NAMES.format(claims="new_name", is_reference="true"))

    def _claim_columns(self, claims: list[Claim]) -> dict[str, pa.Array]:
        accessions, kinds, names, certainties = zip(*claims, strict=True) if claims else [()] * 4
        folded = ["" if kind == DESCRIPTION else name.casefold() for kind, name in zip(kinds, names, strict=True)]
        texts = {
            name: pa.array(own, pa.string()) for name, own in (("kind", kinds), ("folded", folded), ("name", names))
        }
        return {
            "protein_id": pa.array(self.proteins(accessions)),
            **texts,
            "is_certain": pa.array(certainties, pa.bool_()),
        }

    def _ids(
        self,
        table: str,
        keys: Sequence[Hashable],
        key_columns: dict[str, pa.Array],
        described: Callable[[np.ndarray], dict[str, Any]] = lambda _: {},
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ids of distinct keys, and the positions of those that were added, with the columns `described`."""
        known = self._known.setdefault(table, {})
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        ids = np.fromiter(map(known.get, keys, repeat(0)), np.int32, len(keys))
        if not (unseen := np.flatnonzero(ids == 0)).size:
            return ids, unseen
        if column(self._db, f"SELECT 1 FROM {table} LIMIT 1"):
            stage(
                self._db,
                f"new_{table}",
                {"place": unseen, **{name: own.take(unseen) for name, own in key_columns.items()}},
            )
            # A lookup per key, so that the cost follows the batch's size and not the dictionary's.
            same = " AND ".join(f"t.{name} = n.{name}" for name in key_columns)
            lookup = f"coalesce((SELECT id FROM {table} t WHERE {same} LIMIT 1), 0)"
            found = read_arrow(
                self._db, f"SELECT array_agg(place) AS place, array_agg({lookup}) AS id FROM new_{table} n"
            )
            ids[found["place"][0].values.to_numpy()] = found["id"][0].values.to_numpy()
        if (new := np.flatnonzero(ids == 0)).size:
            ids[new] = reserve_ids(self._db, table, len(new))
            values = {name: own.take(new) for name, own in key_columns.items()} | described(new)
            copy_columns(self._db, table, {"id": ids[new], **values})
        known.update(zip(map(keys.__getitem__, unseen.tolist()), ids[unseen].tolist(), strict=True))
        return ids, new


def reserve_ids(db: Connection, table: str, count: int) -> np.ndarray:
    """The next ids of a table, in a row. Call it where `Keys` may be used."""
    query = "SELECT setval(own, nextval(own) + %s - 1) FROM pg_get_serial_sequence(%s, 'id') AS own"
    return column(db, query, [count, table])[0] - np.arange(count)[::-1]


def adopt_claims(db: Connection, condition: str) -> None:
    """Give proteins the names and descriptions of the claims that meet the SQL condition."""
    db.execute(_ADD_NAMES.format(claims=f"(SELECT * FROM protein_claim WHERE {condition}) own", is_reference="false"))


def sweep(db: Connection, *, rename_all: bool = False) -> None:
    """Take out the names and proteins that nothing refers to any more. Call it with the write lock to oneself."""
    changed = column(
        db,
        """WITH gone AS (
               DELETE FROM protein_claim WHERE id IN (
                   SELECT id FROM protein_claim
                   EXCEPT SELECT unnest(claim_ids) FROM (SELECT DISTINCT claim_ids FROM claim_list) l)
               RETURNING protein_id)
           SELECT protein_id FROM gone
           UNION SELECT id FROM protein p WHERE NOT EXISTS (SELECT FROM protein_name WHERE protein_id = p.id)
           UNION SELECT protein_id FROM protein_claim WHERE %s
               GROUP BY protein_id, kind, folded HAVING min(name) <> max(name)""",
        [rename_all],
    )
    if not changed:
        return
    stage(db, "changed_protein", {"id": pa.array(changed, pa.int32())})
    db.execute(
        """ANALYZE changed_protein;
           DELETE FROM protein_name WHERE protein_id IN (TABLE changed_protein) AND NOT is_reference;
           UPDATE protein SET description = NULL WHERE id IN (TABLE changed_protein) AND sequence IS NULL"""
    )
    adopt_claims(db, "protein_id IN (TABLE changed_protein)")
    db.execute(
        """DELETE FROM changed_protein c WHERE EXISTS (SELECT FROM protein_name WHERE protein_id = c.id) OR EXISTS (
               SELECT FROM protein_set_member JOIN peptide_amount ON group_id = set_id WHERE protein_id = c.id);
           WITH gone AS (
               DELETE FROM protein_set WHERE id IN (
                   SELECT set_id FROM protein_set_member WHERE protein_id IN (TABLE changed_protein))
               RETURNING id)
           DELETE FROM protein_set_member WHERE set_id IN (TABLE gone);
           DELETE FROM protein WHERE id IN (TABLE changed_protein);
           SELECT nextval('sweeps')"""
    )
