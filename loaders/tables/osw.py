"""OpenSWATH's SQLite files: an .osw as the table that PyProphet would export, and a .pqp as a tabular library.

Tables and columns differ between files, and mapping tables can point to rows that do not exist.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile
from ionrepo.schema.runtime.errors import InputError

_ASSAYS = ("TRANSITION", "PRECURSOR", "PEPTIDE", "PROTEIN", "PRECURSOR_PEPTIDE_MAPPING", "PEPTIDE_PROTEIN_MAPPING")
_NOTHING = "SELECT NULL AS id, NULL AS names, NULL AS area, NULL AS q"
_PRECURSOR = {"ProteinName": "proteins.names", "GeneName": "genes.names", "decoy": "PRECURSOR.DECOY"}


def is_osw(file: SqliteFile) -> bool:
    return file.has("RUN", "FEATURE", "FEATURE_TRANSITION", *_ASSAYS)


def is_pqp(file: SqliteFile) -> bool:
    return file.has("TRANSITION_PRECURSOR_MAPPING", *_ASSAYS) and not is_osw(file)


def osw_table(file: SqliteFile) -> QueryTable:
    """A row per scored peak group."""
    if not file.has("SCORE_MS2.QVALUE"):
        raise InputError(f"{file.label} has not been scored, so it has no q-values. Run `pyprophet score` on it first.")
    columns = {
        "filename": "RUN.FILENAME",
        "FullPeptideName": "PEPTIDE.MODIFIED_SEQUENCE",
        "Charge": "PRECURSOR.CHARGE",
        "mz": "PRECURSOR.PRECURSOR_MZ",
        **_PRECURSOR,
        "m_score": "SCORE_MS2.QVALUE",
        "m_score_peptide_global": "of_peptide.q",
        "m_score_protein_global": "of_protein.q",
        "peak_group_rank": "SCORE_MS2.RANK",
        "RT": "FEATURE.EXP_RT",
        "leftWidth": file.optional("FEATURE.LEFT_WIDTH"),
        "rightWidth": file.optional("FEATURE.RIGHT_WIDTH"),
        "EXP_IM": file.optional("FEATURE.EXP_IM"),
        "aggr_prec_Peak_Area": "ms1.area",
        "Intensity": "ms2.area",
        "aggr_Fragment_Annotation": "peaks.ions",
        "aggr_Peak_Area": "peaks.areas",
        "aggr_Product_Mz": "peaks.mzs",
    }
    of_peptide = "SELECT PEPTIDE_ID AS id, min(QVALUE) AS q FROM SCORE_PEPTIDE WHERE CONTEXT = 'global' GROUP BY 1"
    of_protein = """SELECT PEPTIDE_ID AS id, min(QVALUE) AS q FROM SCORE_PROTEIN
                    JOIN PEPTIDE_PROTEIN_MAPPING USING (PROTEIN_ID) WHERE CONTEXT = 'global' GROUP BY 1"""
    ms2 = "SELECT FEATURE_ID AS id, max(AREA_INTENSITY) AS area FROM FEATURE_MS2 GROUP BY 1"
    ms1 = "SELECT FEATURE_ID AS id, max(AREA_INTENSITY) AS area FROM FEATURE_MS1 GROUP BY 1"
    # A transition's type and number leave out its loss, which only a single annotation can supply.
    annotation = file.optional("TRANSITION.ANNOTATION", "''")
    ion = f"""CASE WHEN {annotation} GLOB '[abcxyz][0-9]*' AND {annotation} NOT GLOB '*[,i]*'
                   THEN substr({annotation}, 1, instr({annotation} || '/', '/') - 1)
                   WHEN TYPE <> '' AND ORDINAL > 0 THEN TYPE || ORDINAL || '_' || max(coalesce(CHARGE, 1), 1)
                   ELSE replace(coalesce({file.optional("TRANSITION.TRAML_ID")}, '?'), ';', ',') END"""
    tables = f"""FEATURE
        JOIN RUN ON RUN.ID = FEATURE.RUN_ID
        JOIN SCORE_MS2 ON SCORE_MS2.FEATURE_ID = FEATURE.ID
        JOIN PRECURSOR ON PRECURSOR.ID = FEATURE.PRECURSOR_ID
        {_peptide_joins(file)}
        LEFT JOIN ({ms1 if file.has("FEATURE_MS1.AREA_INTENSITY") else _NOTHING}) ms1 ON ms1.id = FEATURE.ID
        LEFT JOIN ({ms2 if file.has("FEATURE_MS2.AREA_INTENSITY") else _NOTHING}) ms2 ON ms2.id = FEATURE.ID
        LEFT JOIN ({of_peptide if file.has("SCORE_PEPTIDE.CONTEXT") else _NOTHING}) of_peptide
            ON of_peptide.id = PEPTIDE.ID
        LEFT JOIN ({of_protein if file.has("SCORE_PROTEIN.CONTEXT") else _NOTHING}) of_protein
            ON of_protein.id = PEPTIDE.ID
        LEFT JOIN (SELECT FEATURE_ID AS id, group_concat({ion}, ';') AS ions,
                       group_concat(coalesce(AREA_INTENSITY, 0), ';') AS areas,
                       group_concat(coalesce(PRODUCT_MZ, 0), ';') AS mzs
                   FROM FEATURE_TRANSITION JOIN TRANSITION ON TRANSITION.ID = TRANSITION_ID
                   WHERE {file.optional("TRANSITION.DETECTING", "1")} = 1 GROUP BY 1
                  ) peaks ON peaks.id = FEATURE.ID"""
    return QueryTable(file, columns, tables)


def pqp_table(file: SqliteFile) -> QueryTable:
    """A row per detecting transition. One whose series, number or charge is not given has no name."""
    is_named = "TRANSITION.TYPE <> '' AND TRANSITION.ORDINAL > 0 AND TRANSITION.CHARGE > 0"
    columns = {
        "ModifiedPeptideSequence": "PEPTIDE.MODIFIED_SEQUENCE",
        "PrecursorCharge": "PRECURSOR.CHARGE",
        "PrecursorMz": "PRECURSOR.PRECURSOR_MZ",
        **_PRECURSOR,
        "NormalizedRetentionTime": "PRECURSOR.LIBRARY_RT",
        "PrecursorIonMobility": file.optional("PRECURSOR.LIBRARY_DRIFT_TIME"),
        "FragmentType": "TRANSITION.TYPE",
        "FragmentSeriesNumber": f"CASE WHEN {is_named} THEN TRANSITION.ORDINAL END",
        "ProductCharge": f"CASE WHEN {is_named} THEN TRANSITION.CHARGE END",
        "ProductMz": "TRANSITION.PRODUCT_MZ",
        "LibraryIntensity": "TRANSITION.LIBRARY_INTENSITY",
    }
    tables = f"""TRANSITION_PRECURSOR_MAPPING assay
        JOIN TRANSITION ON TRANSITION.ID = assay.TRANSITION_ID
        JOIN PRECURSOR ON PRECURSOR.ID = assay.PRECURSOR_ID
        {_peptide_joins(file)}
        WHERE {file.optional("TRANSITION.DETECTING", "1")} = 1"""
    return QueryTable(file, columns, tables)


def _peptide_joins(file: SqliteFile) -> str:
    """From PRECURSOR to its PEPTIDE, `proteins` and `genes`."""
    genes = """SELECT PEPTIDE_ID AS id, group_concat(GENE_NAME, ';') AS names
               FROM PEPTIDE_GENE_MAPPING JOIN GENE ON GENE.ID = GENE_ID GROUP BY 1"""
    return f"""
        JOIN PRECURSOR_PEPTIDE_MAPPING link ON link.PRECURSOR_ID = PRECURSOR.ID
        JOIN PEPTIDE ON PEPTIDE.ID = link.PEPTIDE_ID
        LEFT JOIN (SELECT PEPTIDE_ID AS id, group_concat(PROTEIN_ACCESSION, ';') AS names
                   FROM PEPTIDE_PROTEIN_MAPPING JOIN PROTEIN ON PROTEIN.ID = PROTEIN_ID GROUP BY 1
                  ) proteins ON proteins.id = PEPTIDE.ID
        LEFT JOIN ({genes if file.has("GENE.GENE_NAME", "PEPTIDE_GENE_MAPPING.GENE_ID") else _NOTHING}
                  ) genes ON genes.id = PEPTIDE.ID"""
