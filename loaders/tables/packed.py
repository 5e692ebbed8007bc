"""Arrays of numbers that a file holds as packed bytes, unpacked within a bound."""

import zlib

import numpy as np

from ionrepo.loaders.tables.cells import Cells
from ionrepo.schema.runtime.errors import InputError

_LARGEST_ARRAY_BYTES = 8 * 2**20
_RATIO, _RATIO_FROM_BYTES = 50, 8 * 2**20  # of a batch's arrays; measured numbers hardly shrink


def inflate(data: bytes, most: int) -> bytes:
    """Undo zlib's compression. Raises ValueError if the data are damaged, or unpack to more than `most` bytes."""
    stream = zlib.decompressobj()
    try:
        unpacked = stream.decompress(data, most + 1)
    except zlib.error:
        raise ValueError("its compressed numbers are damaged") from None
    if len(unpacked) > most:
        raise ValueError(f"it unpacks to more than the {most:,} bytes that it may hold")
    if not stream.eof:
        raise ValueError("its compressed numbers are cut short")
    return unpacked


def unpack_peaks(cells: Cells, byte_order: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's number of peaks, and all m/z and intensities.

    They are the fields `mzs` (doubles) and `intensities` (floats), of the lengths in `mzs_bytes` and
    `intensities_bytes`.
    """
    counts, mz = _unpack(cells, "mzs", np.dtype(f"{byte_order}f8"))
    own_counts, intensity = _unpack(cells, "intensities", np.dtype(f"{byte_order}f4"))
    cells.refuse("intensities_bytes", own_counts != counts, "does not give each m/z one intensity")
    if (is_bad := ~((mz >= 0) & (mz < 1e6) & (intensity >= 0) & (intensity < 1e30))).any():
        row = np.repeat(cells.rows, counts)[is_bad.argmax()]
        raise InputError(f"{cells.table.label}, row {row}: a peak's m/z or intensity is negative or impossible.")
    return counts, mz, intensity


def _unpack(cells: Cells, field: str, kind: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    sizes = cells.integer(f"{field}_bytes", low=0, high=_LARGEST_ARRAY_BYTES, default=0)
    cells.refuse(f"{field}_bytes", sizes % kind.itemsize != 0, "is not the length of an array")
    if sizes.sum() > max(_RATIO * cells.columns[field].nbytes, _RATIO_FROM_BYTES):
        raise InputError(f"{cells.table.label} has peaks that unpack to over the limit of {_RATIO} times their size.")
    parts = []
    for row, blob, size in zip(cells.rows.tolist(), cells.columns[field].to_pylist(), sizes.tolist(), strict=True):
        try:
            parts.append(_of_size(blob or b"", size))
        except ValueError as error:
            where = f"{cells.table.label}, row {row}, column {cells.headers[field]!r}"
            raise InputError(f"{where}: {error}. Copy or export the file again.") from None
    with np.errstate(invalid="ignore"):
        return sizes // kind.itemsize, np.frombuffer(b"".join(parts), kind).astype(float)


def _of_size(blob: bytes, size: int) -> bytes:
    """Compression is tried first, as a compressed array can happen to be as long as the plain one."""
    try:
        unpacked = inflate(blob, size)
    except ValueError:
        if len(blob) == size:
            return blob
        raise
    if len(unpacked) < size:
        raise ValueError("it holds fewer numbers than it announces")
    return unpacked
