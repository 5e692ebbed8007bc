"""How much an upload may hold. Each limit is far above real use, and is checked before the memory is spent."""

from ionrepo.schema.runtime.errors import InputError

UNPACKED_BYTES = 500 * 2**30  # of one compressed file or archive
COMPRESSION_RATIO = 300  # real reports shrink 3 to 30 times
COMPRESSION_RATIO_FROM_BYTES = 256 * 2**20  # up to this unpacked size, any ratio is allowed
ARCHIVE_MEMBERS = 20_000  # of a zip, together with the zips inside it
ARCHIVE_NESTING = 3
BLANK_LINES = 2**21  # in stretches that hold little else; a spreadsheet may save a million
EMPTY_CELLS = 2**22  # around a worksheet's filled cells, if they far outnumber those
LINE_BYTES = 8 * 2**20
NAME_CHARACTERS = 500  # of a run, an accession, a gene or a label
CRITERIA_BYTES = 2**20  # the rest of a longer search log is not kept


def most_unpacked(packed_bytes: int) -> int:
    """Return how many bytes a file of this size may unpack to."""
    by_ratio = max(packed_bytes * COMPRESSION_RATIO, COMPRESSION_RATIO_FROM_BYTES)
    return min(by_ratio, UNPACKED_BYTES)


def too_large(label: str) -> InputError:
    """Return the error for a file that unpacks to more than `most_unpacked` allows."""
    return InputError(
        f"{label} unpacks to more than the limit ({COMPRESSION_RATIO} times its size, "
        f"and {UNPACKED_BYTES // 2**30} GB at most). If it is a real report, unpack it or save it as text."
    )
