"""The database's integer keys for ions, peptidoforms, precursors, proteins, their sets and their claims.

A key is added when it is first asked for, and `delete_unused_names` takes out those of proteins that are no
longer used. A claim is a name that a run or library gives a protein; see `runs.batch.Claims`.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.protein_names import DESCRIPTION, Claim, is_contaminant
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import KEY_LOCK, Connection, column, sql_file
from ionrepo.science.arrays.codes import groups
from ionrepo.science.chemistry.fragment_ions import parse_ion

_MAX_REMEMBERED = 400_000  # keys of one table
# A precursor is remembered by one number, whose bits hold its charge, its peptidoform's id and its channel.
_PEPTIDOFORM_SHIFT = 8
_CHANNEL_SHIFT = 40

_IdsByTable = dict[str, dict[Any, int]]


class PrecursorIds(NamedTuple):
    """The keys for a table of precursors."""

    of_row: np.ndarray  # each row's id in the table precursor
    of_peptide: np.ndarray  # the id in the table peptidoform of each entry of `rows.peptides`; 0 if no row has it


class _Granted(NamedTuple):
    ids: np.ndarray  # of each thing that was asked for
    added: np.ndarray  # the positions of those that the database did not have


@dataclass
class KnownKeys:
    """The keys that one command has seen, so that it asks for each only once. Its threads share them."""

    _ids_by_table: _IdsByTable = field(default_factory=dict)
    _n_sweeps: int = -1  # that the database had seen when these keys were read
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KnownKeys, ()  # another process starts afresh

    @contextmanager
    def granting(self, db: Connection) -> Iterator["Keys"]:
        """Yield `Keys` within a transaction of its own. The caller must hold the write lock, at least shared.

        Only here do writers wait for each other, so the block should be short.
        """
        with self._lock:
            try:
                with db.transaction():
                    db.execute("SELECT pg_advisory_xact_lock(%s)", [KEY_LOCK])
                    # The commit of the rows that use the keys will wait for this one to reach the disk too.
                    db.execute("SET LOCAL synchronous_commit = off")
                    (n_sweeps,) = column(db, "SELECT last_value + is_called::int FROM sweeps")
                    if n_sweeps != self._n_sweeps:  # a sweep may have deleted remembered keys
                        self._ids_by_table = {}
                        self._n_sweeps = n_sweeps
                    yield Keys(db, self._ids_by_table)
            except BaseException:
                self._ids_by_table = {}  # the keys that were added have been rolled back
                raise


class Keys:
    """Looks keys up, and adds those that are new.

    Use it through `KnownKeys.granting`, or within one transaction that holds the write lock alone.
    """

    def __init__(self, db: Connection, remembered: _IdsByTable | None = None) -> None:
        self._db = db
        self.has_renamed_proteins = False  # whether `claims` has given further names to proteins that had some
        self._remembered = {} if remembered is None else remembered

    def ions(self, names: list[str]) -> np.ndarray:
        """Return the id of each of these distinct ion names."""

        def other_columns(added: np.ndarray) -> dict[str, Any]:
            ions = [parse_ion(names[position]) for position in added]
            return {
                "series": [ion.series for ion in ions],
                "ordinal": [ion.ordinal for ion in ions],
                "charge": [ion.charge for ion in ions],
                "loss": [ion.loss or None for ion in ions],
            }

        return self._grant("ion", names, {"name": pa.array(names, pa.string())}, other_columns).ids

    def precursors(self, rows: Precursors) -> PrecursorIds:
        """Return the ids of the rows' precursors and of their peptidoforms."""
        id_of_peptide = self._peptidoforms(rows)
        precursor_of_row, first_row = groups(id_of_peptide[rows["peptide"]], rows["charge"], rows["channel"])
        peptidoform_id = id_of_peptide[rows["peptide"][first_row]]
        charge = rows["charge"][first_row]
        channel = rows["channel"][first_row]
        key_columns = {
            "peptidoform_id": pa.array(peptidoform_id),
            "charge": pa.array(charge, pa.int16()),
            "channel": rows.channels.take(channel),
        }
        channel_bits = self._channel_numbers(rows.channels)[channel] << _CHANNEL_SHIFT
        as_numbers = channel_bits | (peptidoform_id.astype(np.int64) << _PEPTIDOFORM_SHIFT) | charge
        precursor_ids = self._grant("precursor", as_numbers.tolist(), key_columns).ids
        return PrecursorIds(of_row=precursor_ids[precursor_of_row], of_peptide=id_of_peptide)

    def proteins(self, accessions: pa.Array | Sequence[str]) -> np.ndarray:
        """Return the id of each of these accessions, which may repeat."""
        encoded = pa.array(accessions, pa.string()).dictionary_encode()
        distinct = encoded.dictionary.to_pylist()

        def other_columns(added: np.ndarray) -> dict[str, Any]:
            return {"is_contaminant": [is_contaminant(distinct[position]) for position in added]}

        ids = self._grant("protein", distinct, {"accession": encoded.dictionary}, other_columns).ids
        return ids[encoded.indices.to_numpy()]

    def protein_sets(self, names: pa.Array, *codes: np.ndarray) -> np.ndarray:
        """Return the id of each named set that any of the `codes` points to, and 0 for the others.

        A further 0 follows at the end, so that the result can be indexed by the code -1.
        """
        used = np.flatnonzero(np.bincount(np.concatenate(codes) + 1)[1:])
        used_names = names.take(used)
        granted = self._grant("protein_set", used_names.to_pylist(), {"name": used_names})
        if len(granted.added):
            members = pc.split_pattern(used_names.take(granted.added), ";")
            memberships = {
                "set_id": granted.ids[granted.added][pc.list_parent_indices(members).to_numpy()],
                "protein_id": self.proteins(members.flatten()),
            }
            copy_columns(self._db, "protein_set_member", memberships)
        ids = np.zeros(len(names) + 1, np.int32)
        ids[used] = granted.ids
        return ids

    def claims(self, claims: list[Claim]) -> np.ndarray:
        """Return the id of each of these distinct claims. The proteins get the names of those that are new."""
        key_columns = self._claim_columns(claims)
        folded = key_columns.pop("folded")
        granted = self._grant("protein_claim", claims, key_columns, lambda added: {"folded": folded.take(added)})
        if len(granted.added):
            new_ids = granted.ids[granted.added]  # consecutive
            is_new = f"id BETWEEN {new_ids[0]} AND {new_ids[-1]}"
            named_before = f"SELECT true FROM protein_claim JOIN protein_name USING (protein_id) WHERE {is_new} LIMIT 1"
            self.has_renamed_proteins |= bool(column(self._db, named_before))
            _adopt_claims(self._db, is_new)
        return granted.ids

    def add_reference_names(self, claims: Iterable[Claim]) -> None:
        """Give proteins these names for good: they stay whichever runs are removed."""
        stage(self._db, "new_name", self._claim_columns(list(claims)))
        self._db.execute(sql_file("ionrepo.loaders", "add_names").format(claims="new_name", is_reference="true"))

    def _peptidoforms(self, rows: Precursors) -> np.ndarray:
        """Return the id of each entry of `rows.peptides`, and 0 for those that no row has."""
        peptides = rows.peptides
        used = np.flatnonzero(np.bincount(rows["peptide"]))

        def other_columns(added: np.ndarray) -> dict[str, Any]:
            return {
                "sequence": peptides.sequence.take(used[added]),
                "has_variable_modification": peptides.has_variable_modification[used[added]],
            }

        proforma = peptides.proforma.take(used)
        ids = np.zeros(len(peptides), np.int32)
        ids[used] = self._grant("peptidoform", proforma.to_pylist(), {"proforma": proforma}, other_columns).ids
        return ids

    def _channel_numbers(self, channels: pa.Array) -> np.ndarray:
        """Return a number for each channel that, unlike its code, is the same in every batch. It is not stored."""
        numbers = self._remembered.setdefault("channel", {})
        return np.array([numbers.setdefault(name, len(numbers)) for name in channels.to_pylist()], np.int64)

    def _claim_columns(self, claims: list[Claim]) -> dict[str, pa.Array]:
        """Return the claims as the columns of the table protein_claim."""
        folded = ["" if claim.kind == DESCRIPTION else claim.name.casefold() for claim in claims]
        return {
            "protein_id": pa.array(self.proteins([claim.accession for claim in claims])),
            "kind": pa.array([claim.kind for claim in claims], pa.string()),
            "folded": pa.array(folded, pa.string()),
            "name": pa.array([claim.name for claim in claims], pa.string()),
            "is_certain": pa.array([claim.is_certain for claim in claims], pa.bool_()),
        }

    def _grant(
        self,
        table: str,
        keys: Sequence[Hashable],
        key_columns: dict[str, pa.Array],
        other_columns: Callable[[np.ndarray], dict[str, Any]] = lambda _: {},
    ) -> _Granted:
        """Return the ids of some distinct things: from memory, else from the table, else by adding them to it.

        Memory knows them by `keys`, and the table by `key_columns`. `other_columns` takes the positions of those that
        are added, and returns the rest of their rows.
        """
        remembered = self._remembered.setdefault(table, {})
        if len(remembered) > _MAX_REMEMBERED:
            remembered.clear()
        ids = np.fromiter(map(remembered.get, keys, repeat(0)), np.int32, len(keys))
        unseen = np.flatnonzero(ids == 0)
        if not unseen.size:
            return _Granted(ids=ids, added=unseen)

        if column(self._db, f"SELECT 1 FROM {table} LIMIT 1"):
            self._fill_stored_ids(ids, unseen, table, key_columns)
        added = np.flatnonzero(ids == 0)
        if added.size:
            ids[added] = reserve_ids(self._db, table, len(added))
            new_keys = {name: values.take(added) for name, values in key_columns.items()}
            copy_columns(self._db, table, {"id": ids[added]} | new_keys | other_columns(added))
        remembered.update(zip(map(keys.__getitem__, unseen.tolist()), ids[unseen].tolist(), strict=True))
        return _Granted(ids=ids, added=added)

    def _fill_stored_ids(
        self, ids: np.ndarray, positions: np.ndarray, table: str, key_columns: dict[str, pa.Array]
    ) -> None:
        """Set `ids` at these positions to the ids that the table has for their keys, or to 0."""
        wanted = {name: values.take(positions) for name, values in key_columns.items()}
        stage(self._db, f"new_{table}", {"place": positions} | wanted)
        # A lookup per key and no join, so that the cost follows the batch's size and not the table's.
        has_same_key = " AND ".join(f"stored.{name} = wanted.{name}" for name in key_columns)
        lookup = f"coalesce((SELECT id FROM {table} AS stored WHERE {has_same_key} LIMIT 1), 0)"
        query = f"SELECT array_agg(place) AS place, array_agg({lookup}) AS id FROM new_{table} AS wanted"
        answer = read_arrow(self._db, query)
        ids[answer["place"][0].values.to_numpy()] = answer["id"][0].values.to_numpy()


def reserve_ids(db: Connection, table: str, count: int) -> np.ndarray:
    """Return the next ids of a table, which are consecutive. Call it only where `Keys` may be used."""
    query = "SELECT setval(counter, nextval(counter) + %s - 1) FROM pg_get_serial_sequence(%s, 'id') AS counter"
    (last_id,) = column(db, query, [count, table])
    return np.arange(last_id - count + 1, last_id + 1)


def delete_unused_names(db: Connection) -> None:
    """Delete the names and proteins that nothing refers to any more. The caller must hold the write lock alone.

    A name that runs spell in several ways gets the first in byte order, whichever was uploaded first.
    """
    changed_ids = column(db, sql_file("ionrepo.loaders", "delete_unused_claims"))
    if not changed_ids:
        return
    # These proteins lose all that runs and libraries called them, and get back what is still claimed.
    stage(db, "changed_protein", {"id": pa.array(changed_ids, pa.int32())})
    db.execute(
        """ANALYZE changed_protein;
           DELETE FROM protein_name WHERE protein_id IN (TABLE changed_protein) AND NOT is_reference;
           UPDATE protein SET description = NULL WHERE id IN (TABLE changed_protein) AND sequence IS NULL"""
    )
    _adopt_claims(db, "protein_id IN (TABLE changed_protein)")
    db.execute(sql_file("ionrepo.loaders", "delete_unused_proteins"))


def _adopt_claims(db: Connection, condition: str) -> None:
    """Give proteins the names and descriptions of the claims that meet the SQL condition."""
    claims = f"(SELECT * FROM protein_claim WHERE {condition}) AS adopted"
    db.execute(sql_file("ionrepo.loaders", "add_names").format(claims=claims, is_reference="false"))
