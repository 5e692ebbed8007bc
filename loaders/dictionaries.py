"""Integer keys for ions, peptidoforms, precursors and proteins, which are added when they are new."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.copying import stage
from ionrepo.loaders.proteins import Annotations, is_contaminant
from ionrepo.schema.session import Connection
from ionrepo.science.ions import parse_ion
from ionrepo.science.peptidoforms import parse

_MOST_REMEMBERED = 400_000  # keys of one kind


class Dictionaries:
    """Use it under the write lock, and drop it after a failed transaction: it remembers the keys it has seen."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self._known: dict[str, dict[Any, int]] = {}

    def ions(self, names: Sequence[str]) -> np.ndarray:
        def columns(new: list[str]) -> dict[str, Any]:
            ions = [parse_ion(name) for name in new]
            fields = {key: [getattr(ion, key) for ion in ions] for key in ("series", "ordinal", "charge")}
            return {"name": new, **fields, "loss": [ion.loss or None for ion in ions]}

        return self._ids("ion", "name text, series text, ordinal int2, charge int2, loss text", 1, names, columns)

    def peptidoforms(self, proformas: Sequence[str]) -> np.ndarray:
        def columns(new: list[str]) -> dict[str, Any]:
            parsed = [parse(text) for text in new]
            return {
                "proforma": new,
                "sequence": [peptide.sequence for peptide in parsed],
                "has_variable_modification": [peptide.has_variable_modification for peptide in parsed],
            }

        definition = "proforma text, sequence text, has_variable_modification bool"
        return self._ids("peptidoform", definition, 1, proformas, columns)

    def precursors(self, table: pd.DataFrame) -> np.ndarray:
        """For the columns peptidoform, charge and channel."""
        forms = self.peptidoforms(table["peptidoform"].tolist()).tolist()
        keys = list(zip(forms, table["charge"].tolist(), table["channel"].tolist(), strict=True))

        def columns(new: list[tuple[int, int, str]]) -> dict[str, Any]:
            return dict(zip(("peptidoform_id", "charge", "channel"), zip(*new, strict=True), strict=True))

        return self._ids("precursor", "peptidoform_id int4, charge int2, channel text", 3, keys, columns)

    def proteins(self, accessions: Sequence[str]) -> np.ndarray:
        def columns(new: list[str]) -> dict[str, Any]:
            return {"accession": new, "is_contaminant": [is_contaminant(name) for name in new]}

        return self._ids("protein", "accession text, is_contaminant bool", 1, accessions, columns)

    def protein_sets(self, names: pd.Series) -> np.ndarray:
        """As floats, NaN for a missing name."""
        with suppress(KeyError):  # the quick way, once all are known
            return np.fromiter(map(self._known["protein_set"].__getitem__, names.tolist()), float, len(names))
        codes, distinct = pd.factorize(names)
        sets = distinct.tolist()
        unseen = list(filterfalse(self._known.get("protein_set", {}).__contains__, sets))
        found = self._ids("protein_set", "name text", 1, sets, lambda new: {"name": new})
        if unseen:
            ids = dict(zip(sets, found, strict=True))
            members = [(ids[name], accession) for name in unseen for accession in name.split(";")]
            set_ids, accessions = zip(*members, strict=True)
            pairs = {"set_id": np.array(set_ids), "protein_id": self.proteins(accessions)}
            stage(self._db, "new_member", "set_id int4, protein_id int4", pairs)
            self._db.execute("INSERT INTO protein_set_member SELECT * FROM new_member ON CONFLICT DO NOTHING")
        return np.append(found, np.nan)[codes]

    def annotate(self, found: Annotations) -> None:
        """Add names, and descriptions where there are none yet."""
        known = self._known.setdefault("annotation", {})
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        if names := sorted(found.names.difference(known)):
            accessions, kinds, spellings, certainties = zip(*names, strict=True)
            columns = {"protein_id": self.proteins(accessions), "kind": kinds, "name": spellings}
            columns |= {"folded": [name.casefold() for name in spellings], "is_certain": certainties}
            stage(self._db, "new_name", "protein_id int4, kind text, folded text, name text, is_certain bool", columns)
            self._db.execute(
                """INSERT INTO protein_name
                   SELECT protein_id, kind, folded, min(name), bool_or(is_certain) FROM new_name GROUP BY 1, 2, 3
                   ON CONFLICT (protein_id, kind, folded) DO UPDATE SET is_certain = true
                   WHERE excluded.is_certain AND NOT protein_name.is_certain"""
            )
        if described := sorted(set(found.descriptions).difference(known)):
            texts = {"id": self.proteins(described), "text": [found.descriptions[name] for name in described]}
            stage(self._db, "new_description", "id int4, text text", texts)
            self._db.execute(
                "UPDATE protein p SET description = text FROM new_description n "
                "WHERE n.id = p.id AND description IS NULL"
            )
        known |= dict.fromkeys([*names, *described], 0)

    def _ids(
        self,
        table: str,
        definition: str,
        n_key_columns: int,
        keys: Sequence[Hashable],
        columns: Callable[[list[Any]], dict[str, Any]],
    ) -> np.ndarray:
        known = self._known.setdefault(table, {})
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        with suppress(KeyError):
            return np.fromiter(map(known.__getitem__, keys), np.int64, len(keys))
        if new := list(dict.fromkeys(filterfalse(known.__contains__, keys))):
            values = columns(new)
            stage(self._db, f"new_{table}", f"position int4, {definition}", {"position": np.arange(len(new)), **values})
            names, same = ", ".join(values), " AND ".join(f"t.{c} = n.{c}" for c in list(values)[:n_key_columns])
            # A lookup per key, so that the cost follows the run's size and not the dictionary's.
            lookup = f"(SELECT id FROM {table} t WHERE {same})"
            self._db.execute(f"INSERT INTO {table} ({names}) SELECT {names} FROM new_{table} n WHERE {lookup} IS NULL")
            found = self._db.execute(f"SELECT array_agg({lookup} ORDER BY position) FROM new_{table} n", binary=True)
            known.update(zip(new, next(found)[0], strict=True))
        return np.fromiter(map(known.__getitem__, keys), np.int64, len(keys))
