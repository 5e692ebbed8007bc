"""Presents OpenSWATH's SQLite files as tables: an .osw as PyProphet would export it, and a .pqp as a tabular library.

- Tables and columns differ between files, so the optional ones are looked for first.
- Mapping tables can point to rows that do not exist.
- Only detecting transitions count. Files for peptidoform inference (IPF) add others.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile
from ionrepo.schema.runtime.errors import InputError

_ASSAY_TABLES = (
    "TRANSITION",
    "PRECURSOR",
    "PEPTIDE",
    "PROTEIN",
    "PRECURSOR_PEPTIDE_MAPPING",
    "PEPTIDE_PROTEIN_MAPPING",
)

# Each of these gives a value by the id of a peptide.
_PROTEINS = """
    SELECT PEPTIDE_ID AS id, group_concat(PROTEIN_ACCESSION, ';') AS value
    FROM PEPTIDE_PROTEIN_MAPPING
    JOIN PROTEIN ON PROTEIN.ID = PROTEIN_ID
    GROUP BY 1"""
_GENES = """
    SELECT PEPTIDE_ID AS id, group_concat(GENE_NAME, ';') AS value
    FROM PEPTIDE_GENE_MAPPING
    JOIN GENE ON GENE.ID = GENE_ID
    GROUP BY 1"""
_PEPTIDE_Q_VALUES = """
    SELECT PEPTIDE_ID AS id, min(QVALUE) AS value
    FROM SCORE_PEPTIDE
    WHERE CONTEXT = 'global'
    GROUP BY 1"""
_PROTEIN_Q_VALUES = """
    SELECT PEPTIDE_ID AS id, min(QVALUE) AS value
    FROM SCORE_PROTEIN
    JOIN PEPTIDE_PROTEIN_MAPPING USING (PROTEIN_ID)
    WHERE CONTEXT = 'global'
    GROUP BY 1"""
# These give one by the id of a feature, which is a peak group.
_MS1_AREAS = "SELECT FEATURE_ID AS id, max(AREA_INTENSITY) AS value FROM FEATURE_MS1 GROUP BY 1"
_MS2_AREAS = "SELECT FEATURE_ID AS id, max(AREA_INTENSITY) AS value FROM FEATURE_MS2 GROUP BY 1"
_NOTHING = "SELECT NULL AS id, NULL AS value"  # stands in where the file lacks a table

_PROTEIN_COLUMNS = {"ProteinName": "proteins.value", "GeneName": "genes.value", "decoy": "PRECURSOR.DECOY"}


def is_osw(file: SqliteFile) -> bool:
    """Return whether the file holds OpenSWATH's results."""
    return file.has("RUN", "FEATURE", "FEATURE_TRANSITION", *_ASSAY_TABLES)


def is_pqp(file: SqliteFile) -> bool:
    """Return whether the file holds OpenSWATH's assays and no results."""
    return file.has("TRANSITION_PRECURSOR_MAPPING", *_ASSAY_TABLES) and not is_osw(file)


def osw_table(file: SqliteFile) -> QueryTable:
    """Return a row per scored peak group, under the headers of PyProphet's export. Its fragments are in `;` lists."""
    if not file.has("SCORE_MS2.QVALUE"):
        raise InputError(f"{file.label} has not been scored, so it has no q-values. Run `pyprophet score` on it first.")
    columns = {
        "filename": "RUN.FILENAME",
        "FullPeptideName": "PEPTIDE.MODIFIED_SEQUENCE",
        "Charge": "PRECURSOR.CHARGE",
        "mz": "PRECURSOR.PRECURSOR_MZ",
        **_PROTEIN_COLUMNS,
        "m_score": "SCORE_MS2.QVALUE",
        "m_score_peptide_global": "peptide_q.value",
        "m_score_protein_global": "protein_q.value",
        "peak_group_rank": "SCORE_MS2.RANK",
        "RT": "FEATURE.EXP_RT",
        "leftWidth": file.optional("FEATURE.LEFT_WIDTH"),
        "rightWidth": file.optional("FEATURE.RIGHT_WIDTH"),
        "EXP_IM": file.optional("FEATURE.EXP_IM"),
        "aggr_prec_Peak_Area": "ms1_area.value",
        "Intensity": "ms2_area.value",
        "aggr_Fragment_Annotation": "peaks.ions",
        "aggr_Peak_Area": "peaks.areas",
        "aggr_Product_Mz": "peaks.mzs",
    }
    ms1_areas = _MS1_AREAS if file.has("FEATURE_MS1.AREA_INTENSITY") else _NOTHING
    ms2_areas = _MS2_AREAS if file.has("FEATURE_MS2.AREA_INTENSITY") else _NOTHING
    peptide_q_values = _PEPTIDE_Q_VALUES if file.has("SCORE_PEPTIDE.CONTEXT") else _NOTHING
    protein_q_values = _PROTEIN_Q_VALUES if file.has("SCORE_PROTEIN.CONTEXT") else _NOTHING
    tables = f"""
        FEATURE
        JOIN RUN ON RUN.ID = FEATURE.RUN_ID
        JOIN SCORE_MS2 ON SCORE_MS2.FEATURE_ID = FEATURE.ID
        JOIN PRECURSOR ON PRECURSOR.ID = FEATURE.PRECURSOR_ID
        {_peptide_joins(file)}
        LEFT JOIN ({ms1_areas}) ms1_area ON ms1_area.id = FEATURE.ID
        LEFT JOIN ({ms2_areas}) ms2_area ON ms2_area.id = FEATURE.ID
        LEFT JOIN ({peptide_q_values}) peptide_q ON peptide_q.id = PEPTIDE.ID
        LEFT JOIN ({protein_q_values}) protein_q ON protein_q.id = PEPTIDE.ID
        LEFT JOIN ({_peaks_query(file)}) peaks ON peaks.id = FEATURE.ID"""
    return QueryTable(file, columns, tables)


def pqp_table(file: SqliteFile) -> QueryTable:
    """Return a row per transition. One that lacks its series, number or charge gets neither number nor charge."""
    is_named = "TRANSITION.TYPE <> '' AND TRANSITION.ORDINAL > 0 AND TRANSITION.CHARGE > 0"
    columns = {
        "ModifiedPeptideSequence": "PEPTIDE.MODIFIED_SEQUENCE",
        "PrecursorCharge": "PRECURSOR.CHARGE",
        "PrecursorMz": "PRECURSOR.PRECURSOR_MZ",
        **_PROTEIN_COLUMNS,
        "NormalizedRetentionTime": "PRECURSOR.LIBRARY_RT",
        "PrecursorIonMobility": file.optional("PRECURSOR.LIBRARY_DRIFT_TIME"),
        "FragmentType": "TRANSITION.TYPE",
        "FragmentSeriesNumber": f"CASE WHEN {is_named} THEN TRANSITION.ORDINAL END",
        "ProductCharge": f"CASE WHEN {is_named} THEN TRANSITION.CHARGE END",
        "ProductMz": "TRANSITION.PRODUCT_MZ",
        "LibraryIntensity": "TRANSITION.LIBRARY_INTENSITY",
    }
    tables = f"""
        TRANSITION_PRECURSOR_MAPPING assay
        JOIN TRANSITION ON TRANSITION.ID = assay.TRANSITION_ID
        JOIN PRECURSOR ON PRECURSOR.ID = assay.PRECURSOR_ID
        {_peptide_joins(file)}
        WHERE {_is_detecting(file)}"""
    return QueryTable(file, columns, tables)


def _peptide_joins(file: SqliteFile) -> str:
    """Return the joins from PRECURSOR to its PEPTIDE, `proteins` and `genes`."""
    genes = _GENES if file.has("GENE.GENE_NAME", "PEPTIDE_GENE_MAPPING.GENE_ID") else _NOTHING
    return f"""
        JOIN PRECURSOR_PEPTIDE_MAPPING link ON link.PRECURSOR_ID = PRECURSOR.ID
        JOIN PEPTIDE ON PEPTIDE.ID = link.PEPTIDE_ID
        LEFT JOIN ({_PROTEINS}) proteins ON proteins.id = PEPTIDE.ID
        LEFT JOIN ({genes}) genes ON genes.id = PEPTIDE.ID"""


def _peaks_query(file: SqliteFile) -> str:
    """Return SQL for each feature's `ions`, `areas` and `mzs`, as parallel `;` lists."""
    return f"""
        SELECT FEATURE_ID AS id,
            group_concat({_ion_name(file)}, ';') AS ions,
            group_concat(coalesce(AREA_INTENSITY, 0), ';') AS areas,
            group_concat(coalesce(PRODUCT_MZ, 0), ';') AS mzs
        FROM FEATURE_TRANSITION
        JOIN TRANSITION ON TRANSITION.ID = TRANSITION_ID
        WHERE {_is_detecting(file)}
        GROUP BY 1"""


def _ion_name(file: SqliteFile) -> str:
    """Return SQL for a transition's name.

    Only its annotation has its loss, so that counts first, unless it lists several guesses or an isotope. Next come
    its type, number and charge, and last its identifier, which may hold the name.
    """
    annotation = file.optional("TRANSITION.ANNOTATION", "''")
    identifier = file.optional("TRANSITION.TRAML_ID")
    return f"""
        CASE
            WHEN {annotation} GLOB '[abcxyz][0-9]*' AND {annotation} NOT GLOB '*[,i]*'
                THEN substr({annotation}, 1, instr({annotation} || '/', '/') - 1)
            WHEN TYPE <> '' AND ORDINAL > 0
                THEN TYPE || ORDINAL || '_' || max(coalesce(CHARGE, 1), 1)
            ELSE replace(coalesce({identifier}, '?'), ';', ',')
        END"""


def _is_detecting(file: SqliteFile) -> str:
    return f"{file.optional('TRANSITION.DETECTING', '1')} = 1"
