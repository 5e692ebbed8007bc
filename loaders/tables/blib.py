"""BiblioSpec's .blib (SQLite), as Skyline builds it. Times are in minutes; later versions add tables and columns.

Peaks are little-endian arrays, each zlib-compressed only if that made it shorter.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile

_INVERSE_K0 = 2  # the other types of ion mobility are drift times and compensation voltages


def is_blib(file: SqliteFile) -> bool:
    return file.has("RefSpectra.peptideModSeq", "RefSpectraPeaks")


def library_table(file: SqliteFile) -> QueryTable:
    """A row per spectrum."""
    nothing = "SELECT NULL AS id, NULL AS value"
    times = "SELECT RefSpectraID AS id, avg(retentionTime) AS value FROM RetentionTimes WHERE bestSpectrum GROUP BY 1"
    proteins = """SELECT RefSpectraId AS id, group_concat(accession, ';') AS value
                  FROM RefSpectraProteins JOIN Proteins ON Proteins.id = ProteinId GROUP BY 1"""
    columns = {
        **{name: f"RefSpectra.{name}" for name in ("peptideModSeq", "precursorCharge", "precursorMZ")},
        "retentionTime": f"coalesce(nullif({file.optional('RefSpectra.retentionTime')}, 0), nullif(best.value, 0))",
        "ionMobility": f"""CASE WHEN {file.optional("RefSpectra.ionMobilityType")} = {_INVERSE_K0}
                                THEN {file.optional("RefSpectra.ionMobility")} END""",
        "ProteinAccession": "listed.value",
        "MassEncodedLength": "8 * numPeaks",
        "IntensityEncodedLength": "4 * numPeaks",
    }
    tables = f"""RefSpectra
        LEFT JOIN RefSpectraPeaks ON RefSpectraPeaks.RefSpectraID = RefSpectra.id
        LEFT JOIN ({times if file.has("RetentionTimes.bestSpectrum") else nothing}) best ON best.id = RefSpectra.id
        LEFT JOIN ({proteins if file.has("RefSpectraProteins", "Proteins") else nothing}) listed
            ON listed.id = RefSpectra.id"""
    return QueryTable(file, columns, tables, {"peakMZ": "peakMZ", "peakIntensity": "peakIntensity"})
