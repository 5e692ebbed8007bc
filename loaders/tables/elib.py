"""Presents EncyclopeDIA's SQLite files, .elib and .dlib, as tables.

- The table `peptidequants` holds runs, and `entries` holds a library. An .elib may have both.
- Early versions kept no fragment areas or q-values, and give no runs.
- Peaks are big-endian arrays, compressed with zlib. Another column gives each one's unpacked length in bytes.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile
from ionrepo.schema.runtime.errors import InputError


def is_encyclopedia(file: SqliteFile) -> bool:
    """Return whether the file is an .elib or a .dlib."""
    return file.has("entries.PeptideModSeq", "entries.MassArray")


def has_runs(file: SqliteFile) -> bool:
    """Return whether the file is EncyclopeDIA's and holds at least one quantified precursor."""
    if not (is_encyclopedia(file) and file.has("peptidequants")):
        return False
    with file.open() as db:
        return db.execute("SELECT 1 FROM peptidequants").fetchone() is not None


def runs_table(file: SqliteFile) -> QueryTable:
    """Return a row per run and precursor.

    EncyclopeDIA scores a peptide once, under the run and charge where it did best. The peptide's other rows get that
    q-value, and are marked in the column ScoredElsewhere.
    """
    if not file.has("peptidequants.QuantIonMassArray", "peptidescores.QValue"):
        raise InputError(
            f"{file.label} is from an early EncyclopeDIA, which kept no fragment areas or q-values. "
            "Save the quantitative reports again with a current version."
        )
    columns = {
        "PeptideModSeq": "quant.PeptideModSeq",
        "PrecursorCharge": "quant.PrecursorCharge",
        "SourceFile": "quant.SourceFile",
        "RTInSecondsCenter": "quant.RTInSecondsCenter",
        "RTInSecondsStart": "quant.RTInSecondsStart",
        "RTInSecondsStop": "quant.RTInSecondsStop",
        "TotalIntensity": "quant.TotalIntensity",
        "QuantIonMassLength": "quant.QuantIonMassLength",
        "QuantIonIntensityLength": "quant.QuantIonIntensityLength",
        "PrecursorMz": "entry.mz",
        "QValue": "coalesce(run_score.q_value, peptide_score.q_value)",
        "ScoredElsewhere": "run_score.q_value IS NULL AND peptide_score.q_value IS NOT NULL",
        "ProteinAccession": "proteins.accessions",
        "IsDecoy": "coalesce(peptide_score.is_decoy, proteins.is_decoy)",
    }
    blobs = {"QuantIonMassArray": "quant.QuantIonMassArray", "QuantIonIntensityArray": "quant.QuantIonIntensityArray"}
    is_decoy = _is_true("IsDecoy")
    tables = f"""
        peptidequants quant
        LEFT JOIN (
            SELECT PeptideModSeq, PrecursorCharge, min(PrecursorMz) AS mz
            FROM entries
            GROUP BY 1, 2
        ) entry ON (entry.PeptideModSeq, entry.PrecursorCharge) = (quant.PeptideModSeq, quant.PrecursorCharge)
        LEFT JOIN (
            SELECT PeptideModSeq, PrecursorCharge, SourceFile, min(QValue) AS q_value
            FROM peptidescores
            WHERE NOT {is_decoy}
            GROUP BY 1, 2, 3
        ) run_score ON (run_score.PeptideModSeq, run_score.PrecursorCharge, run_score.SourceFile)
            = (quant.PeptideModSeq, quant.PrecursorCharge, quant.SourceFile)
        LEFT JOIN (
            SELECT PeptideModSeq,
                min({is_decoy}) AS is_decoy,
                coalesce(min(CASE WHEN NOT {is_decoy} THEN QValue END), min(QValue)) AS q_value
            FROM peptidescores
            GROUP BY 1
        ) peptide_score ON peptide_score.PeptideModSeq = quant.PeptideModSeq
        LEFT JOIN ({_proteins_query(file)}) proteins ON proteins.PeptideSeq = quant.PeptideSeq"""
    return QueryTable(file, columns, tables, blobs=blobs)


def library_table(file: SqliteFile) -> QueryTable:
    """Return a row per spectrum, with its time in minutes. Only the name of its source tells if it was predicted."""
    columns = {
        "PeptideModSeq": "entries.PeptideModSeq",
        "PrecursorCharge": "entries.PrecursorCharge",
        "PrecursorMz": "entries.PrecursorMz",
        "Score": "entries.Score",
        "MassEncodedLength": "entries.MassEncodedLength",
        "IntensityEncodedLength": "entries.IntensityEncodedLength",
        "retentionTime": "entries.RTInSeconds / 60.0",
        "IonMobility": file.optional("entries.IonMobility"),
        "ProteinAccession": "proteins.accessions",
        "IsDecoy": "proteins.is_decoy",
        "IsPredicted": "entries.SourceFile LIKE '%prosit%' OR entries.SourceFile LIKE '%predict%'",
    }
    blobs = {"MassArray": "entries.MassArray", "IntensityArray": "entries.IntensityArray"}
    tables = f"entries LEFT JOIN ({_proteins_query(file)}) proteins ON proteins.PeptideSeq = entries.PeptideSeq"
    return QueryTable(file, columns, tables, blobs=blobs)


def _proteins_query(file: SqliteFile) -> str:
    """Return SQL for each bare sequence's `accessions` and `is_decoy`.

    A peptide is a decoy if all of its proteins are. Otherwise, its decoy proteins are left out.
    """
    if not file.has("peptidetoprotein"):
        return "SELECT NULL AS PeptideSeq, NULL AS is_decoy, NULL AS accessions"
    is_decoy = _is_true(file.optional("peptidetoprotein.isDecoy"))
    return f"""
        SELECT PeptideSeq,
            min({is_decoy}) AS is_decoy,
            coalesce(
                group_concat(CASE WHEN NOT {is_decoy} THEN ProteinAccession END, ';'),
                group_concat(ProteinAccession, ';')
            ) AS accessions
        FROM peptidetoprotein
        GROUP BY 1"""


def _is_true(column: str) -> str:
    """Return SQL that tests a flag, which may be stored as a number or as a word."""
    return f"lower(coalesce({column}, 0)) IN ('1', 'true')"
