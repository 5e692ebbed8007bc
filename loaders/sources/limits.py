"""How much an upload may hold. Each is far above real use, and is checked before the memory is spent."""

from ionrepo.schema.runtime.errors import InputError

UNPACKED_BYTES = 500 * 2**30  # of one compressed file or archive
# Reports shrink 3 to 30 times. The ratio applies only beyond the size, so that small files never trip it.
COMPRESSION_RATIO = 300
COMPRESSION_RATIO_FROM_BYTES = 256 * 2**20
ARCHIVE_MEMBERS = 20_000
ARCHIVE_NESTING = 3
BLANK_LINES = 2**21  # where there is little else; a spreadsheet may save a million
EMPTY_CELLS = 2**22  # between a worksheet's cells, where they far outnumber them
LINE_BYTES = 8 * 2**20
NAME_CHARACTERS = 500  # of a run, an accession, a gene or a label
CRITERIA_BYTES = 2**20  # more of a search log is not kept


def most_unpacked(packed: int) -> int:
    return min(max(packed * COMPRESSION_RATIO, COMPRESSION_RATIO_FROM_BYTES), UNPACKED_BYTES)


def too_large(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than the limit ({COMPRESSION_RATIO} times its size, "
        f"and {UNPACKED_BYTES // 2**30} GB at most). If it is a real report, unpack it or save it as text."
    )
