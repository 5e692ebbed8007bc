"""An OpenSWATH .osw file (SQLite), presented as the table that PyProphet would export from it.

Tables and columns differ between files, and mapping tables can point to rows that do not exist.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from ionrepo.loaders.tables.base import Batch, NotResultsError
from ionrepo.schema.errors import InputError

_BATCH_ROWS = 20_000
_NEEDED = {
    *("RUN", "FEATURE", "FEATURE_TRANSITION", "TRANSITION", "PRECURSOR", "PEPTIDE", "PROTEIN"),
    *("PRECURSOR_PEPTIDE_MAPPING", "PEPTIDE_PROTEIN_MAPPING"),
}


class OswTable:
    decimal_marks = frozenset(".")

    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path, label
        self.warnings: list[str] = []
        with self._open() as db:
            listed = db.execute(
                "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table'"
            )
            self._present = {f"{table}.{column}".upper() for table, column in listed}
        tables = {name.partition(".")[0] for name in self._present}
        if not tables >= _NEEDED:
            raise NotResultsError(
                f"{label} is an SQLite file, but no OpenSWATH result. From EncyclopeDIA or a BiblioSpec "
                "library, export Skyline's transition results instead."
            )
        if "SCORE_MS2.QVALUE" not in self._present:
            raise InputError(f"{label} has not been scored, so it has no q-values. Run `pyprophet score` on it first.")
        self.header = list(self._columns())

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(f"{self._path.resolve().as_uri()}?immutable=1", uri=True)) as db:
                yield db
        except sqlite3.Error as error:
            raise InputError(f"{self.label} is damaged, or not laid out as an .osw file ({error}).") from None

    def _optional(self, column: str, otherwise: str = "NULL") -> str:
        return column if column in self._present else otherwise

    def _columns(self) -> dict[str, str]:
        return {
            "filename": "RUN.FILENAME",
            "FullPeptideName": "PEPTIDE.MODIFIED_SEQUENCE",
            "Charge": "PRECURSOR.CHARGE",
            "mz": "PRECURSOR.PRECURSOR_MZ",
            "decoy": "PRECURSOR.DECOY",
            "ProteinName": "proteins.names",
            "GeneName": "genes.names",
            "m_score": "SCORE_MS2.QVALUE",
            "peak_group_rank": "SCORE_MS2.RANK",
            "RT": "FEATURE.EXP_RT",
            "leftWidth": self._optional("FEATURE.LEFT_WIDTH"),
            "rightWidth": self._optional("FEATURE.RIGHT_WIDTH"),
            "EXP_IM": self._optional("FEATURE.EXP_IM"),
            "aggr_prec_Peak_Area": "ms1.area",
            "aggr_Fragment_Annotation": "peaks.ions",
            "aggr_Peak_Area": "peaks.areas",
            "aggr_Product_Mz": "peaks.mzs",
        }

    def _query(self, selected: list[str]) -> str:
        nothing = "SELECT NULL AS id, NULL AS names, NULL AS area"
        genes = """SELECT PEPTIDE_ID AS id, group_concat(GENE_NAME, ';') AS names
                   FROM PEPTIDE_GENE_MAPPING JOIN GENE ON GENE.ID = GENE_ID GROUP BY 1"""
        ms1 = "SELECT FEATURE_ID AS id, max(AREA_INTENSITY) AS area FROM FEATURE_MS1 GROUP BY 1"
        # A transition's type and number leave out its loss, which only a single annotation can supply.
        annotation = self._optional("TRANSITION.ANNOTATION", "''")
        ion = f"""CASE WHEN {annotation} GLOB '[abcxyz][0-9]*' AND {annotation} NOT GLOB '*[,i]*'
                       THEN substr({annotation}, 1, instr({annotation} || '/', '/') - 1)
                       WHEN TYPE <> '' AND ORDINAL > 0 THEN TYPE || ORDINAL || '_' || max(coalesce(CHARGE, 1), 1)
                       ELSE replace(coalesce({self._optional("TRANSITION.TRAML_ID")}, '?'), ';', ',') END"""
        return f"""
            SELECT {", ".join(selected)}
            FROM FEATURE
            JOIN RUN ON RUN.ID = FEATURE.RUN_ID
            JOIN SCORE_MS2 ON SCORE_MS2.FEATURE_ID = FEATURE.ID
            JOIN PRECURSOR ON PRECURSOR.ID = FEATURE.PRECURSOR_ID
            JOIN PRECURSOR_PEPTIDE_MAPPING link ON link.PRECURSOR_ID = PRECURSOR.ID
            JOIN PEPTIDE ON PEPTIDE.ID = link.PEPTIDE_ID
            LEFT JOIN (SELECT PEPTIDE_ID AS id, group_concat(PROTEIN_ACCESSION, ';') AS names
                       FROM PEPTIDE_PROTEIN_MAPPING JOIN PROTEIN ON PROTEIN.ID = PROTEIN_ID GROUP BY 1
                      ) proteins ON proteins.id = PEPTIDE.ID
            LEFT JOIN ({genes if {"GENE.GENE_NAME", "PEPTIDE_GENE_MAPPING.GENE_ID"} <= self._present else nothing}
                      ) genes ON genes.id = PEPTIDE.ID
            LEFT JOIN ({ms1 if "FEATURE_MS1.AREA_INTENSITY" in self._present else nothing}) ms1 ON ms1.id = FEATURE.ID
            LEFT JOIN (SELECT FEATURE_ID AS id, group_concat({ion}, ';') AS ions,
                           group_concat(coalesce(AREA_INTENSITY, 0), ';') AS areas,
                           group_concat(coalesce(PRODUCT_MZ, 0), ';') AS mzs
                       FROM FEATURE_TRANSITION JOIN TRANSITION ON TRANSITION.ID = TRANSITION_ID
                       WHERE {self._optional("TRANSITION.DETECTING", "1")} = 1 GROUP BY 1
                      ) peaks ON peaks.id = FEATURE.ID"""

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        expressions, row = list(self._columns().values()), 1
        with self._open() as db:
            cursor = db.execute(self._query([f"CAST({expressions[position]} AS TEXT)" for position in positions]))
            while found := cursor.fetchmany(_BATCH_ROWS):
                columns = [pa.array(values, pa.string()) for values in zip(*found, strict=True)]
                yield Batch(columns, row + np.arange(len(found)))
                row += len(found)
