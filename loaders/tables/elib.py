"""EncyclopeDIA's SQLite files, .elib and .dlib: `peptidequants` holds runs, and `entries` a library.

Peaks are zlib-compressed big-endian arrays, each beside its unpacked length in bytes.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile
from ionrepo.schema.runtime.errors import InputError

_IS_TRUE = "lower(coalesce({}, 0)) IN ('1', 'true')"
_PEPTIDE = {"PeptideModSeq": "own.PeptideModSeq", "PrecursorCharge": "own.PrecursorCharge"}


def is_encyclopedia(file: SqliteFile) -> bool:
    return file.has("entries.PeptideModSeq", "entries.MassArray")


def has_runs(file: SqliteFile) -> bool:
    if not (is_encyclopedia(file) and file.has("peptidequants")):
        return False
    with file.open() as db:
        return db.execute("SELECT 1 FROM peptidequants").fetchone() is not None


def runs_table(file: SqliteFile) -> QueryTable:
    """A row per run and precursor. A peptide is scored once, under the run and charge where it did best."""
    if not file.has("peptidequants.QuantIonMassArray", "peptidescores.QValue"):
        raise InputError(
            f"{file.label} is from an early EncyclopeDIA, which kept no fragment areas or q-values. "
            "Save the quantitative reports again with a current version."
        )
    columns = {
        **_PEPTIDE,
        **{name: f"own.{name}" for name in ("SourceFile", "RTInSecondsCenter", "RTInSecondsStart", "RTInSecondsStop")},
        **{name: f"own.{name}" for name in ("TotalIntensity", "QuantIonMassLength", "QuantIonIntensityLength")},
        "PrecursorMz": "entry.mz",
        "QValue": "coalesce(here.q, anywhere.q)",
        "ScoredElsewhere": "here.q IS NULL AND anywhere.q IS NOT NULL",
        "ProteinAccession": "proteins.names",
        "IsDecoy": "coalesce(anywhere.is_decoy, proteins.is_decoy)",
    }
    is_decoy = _IS_TRUE.format("IsDecoy")
    tables = f"""peptidequants own
        LEFT JOIN (SELECT PeptideModSeq, PrecursorCharge, min(PrecursorMz) AS mz FROM entries GROUP BY 1, 2) entry
            ON (entry.PeptideModSeq, entry.PrecursorCharge) = (own.PeptideModSeq, own.PrecursorCharge)
        LEFT JOIN (SELECT PeptideModSeq, PrecursorCharge, SourceFile, min(QValue) AS q
                   FROM peptidescores WHERE NOT {is_decoy} GROUP BY 1, 2, 3) here
            ON (here.PeptideModSeq, here.PrecursorCharge, here.SourceFile)
                = (own.PeptideModSeq, own.PrecursorCharge, own.SourceFile)
        LEFT JOIN (SELECT PeptideModSeq, min({is_decoy}) AS is_decoy,
                       coalesce(min(CASE WHEN NOT {is_decoy} THEN QValue END), min(QValue)) AS q
                   FROM peptidescores GROUP BY 1) anywhere ON anywhere.PeptideModSeq = own.PeptideModSeq
        {_protein_join(file)}"""
    return QueryTable(
        file, columns, tables, {name: f"own.{name}" for name in ("QuantIonMassArray", "QuantIonIntensityArray")}
    )


def library_table(file: SqliteFile) -> QueryTable:
    """A row per spectrum. Only the name of its source tells that one was predicted."""
    columns = {
        **_PEPTIDE,
        **{name: f"own.{name}" for name in ("PrecursorMz", "Score", "MassEncodedLength", "IntensityEncodedLength")},
        "retentionTime": "own.RTInSeconds / 60.0",
        "IonMobility": "own.IonMobility" if file.has("entries.IonMobility") else "NULL",
        "ProteinAccession": "proteins.names",
        "IsDecoy": "proteins.is_decoy",
        "IsPredicted": "own.SourceFile LIKE '%prosit%' OR own.SourceFile LIKE '%predict%'",
    }
    blobs = {name: f"own.{name}" for name in ("MassArray", "IntensityArray")}
    return QueryTable(file, columns, f"entries own {_protein_join(file)}", blobs)


def _protein_join(file: SqliteFile) -> str:
    """A peptide is a decoy if all its proteins are."""
    is_decoy = _IS_TRUE.format(file.optional("peptidetoprotein.isDecoy"))
    proteins = f"""SELECT PeptideSeq, min({is_decoy}) AS is_decoy,
                       coalesce(group_concat(CASE WHEN NOT {is_decoy} THEN ProteinAccession END, ';'),
                                group_concat(ProteinAccession, ';')) AS names
                   FROM peptidetoprotein GROUP BY 1"""
    if not file.has("peptidetoprotein"):
        proteins = "SELECT NULL AS PeptideSeq, NULL AS is_decoy, NULL AS names"
    return f"LEFT JOIN ({proteins}) proteins ON proteins.PeptideSeq = own.PeptideSeq"
