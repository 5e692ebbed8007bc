"""Presents BiblioSpec's .blib (SQLite), as Skyline builds it, as a table.

- Later versions add tables and columns: retention times, ion mobility and proteins may each be absent.
- Times are in minutes.
- Peaks are little-endian arrays. Each is compressed with zlib only if that made it shorter.
"""

from ionrepo.loaders.tables.sqlite import QueryTable, SqliteFile

_INVERSE_K0 = 2  # the other types of ion mobility are drift times and compensation voltages

# Each of these gives a value by the spectrum's id.
_BEST_TIMES = """
    SELECT RefSpectraID AS id, avg(retentionTime) AS value
    FROM RetentionTimes
    WHERE bestSpectrum
    GROUP BY 1"""
_PROTEINS = """
    SELECT RefSpectraId AS id, group_concat(accession, ';') AS value
    FROM RefSpectraProteins
    JOIN Proteins ON Proteins.id = ProteinId
    GROUP BY 1"""
_NOTHING = "SELECT NULL AS id, NULL AS value"  # stands in where the file lacks a table


def is_blib(file: SqliteFile) -> bool:
    """Return whether the file is a BiblioSpec library."""
    return file.has("RefSpectra.peptideModSeq", "RefSpectraPeaks")


def library_table(file: SqliteFile) -> QueryTable:
    """Return a row per spectrum. The lengths of its packed peaks are given in bytes, under EncyclopeDIA's headers."""
    spectrum_time = file.optional("RefSpectra.retentionTime")
    mobility_type = file.optional("RefSpectra.ionMobilityType")
    mobility = file.optional("RefSpectra.ionMobility")
    columns = {
        "peptideModSeq": "RefSpectra.peptideModSeq",
        "precursorCharge": "RefSpectra.precursorCharge",
        "precursorMZ": "RefSpectra.precursorMZ",
        "retentionTime": f"coalesce(nullif({spectrum_time}, 0), nullif(best_time.value, 0))",
        "ionMobility": f"CASE WHEN {mobility_type} = {_INVERSE_K0} THEN {mobility} END",
        "ProteinAccession": "accessions.value",
        "MassEncodedLength": "8 * numPeaks",
        "IntensityEncodedLength": "4 * numPeaks",
    }
    best_times = _BEST_TIMES if file.has("RetentionTimes.bestSpectrum") else _NOTHING
    proteins = _PROTEINS if file.has("RefSpectraProteins", "Proteins") else _NOTHING
    tables = f"""
        RefSpectra
        LEFT JOIN RefSpectraPeaks ON RefSpectraPeaks.RefSpectraID = RefSpectra.id
        LEFT JOIN ({best_times}) best_time ON best_time.id = RefSpectra.id
        LEFT JOIN ({proteins}) accessions ON accessions.id = RefSpectra.id"""
    return QueryTable(file, columns, tables, blobs={"peakMZ": "peakMZ", "peakIntensity": "peakIntensity"})
