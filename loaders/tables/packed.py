"""Unpacks arrays of numbers that a file holds as bytes, never to more than they may hold."""

import zlib
from typing import NamedTuple

import numpy as np

from ionrepo.loaders.tables.cells import LARGEST_NUMBER, Cells
from ionrepo.schema.runtime.errors import InputError

_LARGEST_ARRAY_BYTES = 8 * 2**20
_COMPRESSION_RATIO = 50  # of a batch's arrays; measured numbers hardly shrink
_COMPRESSION_RATIO_FROM_BYTES = 8 * 2**20  # up to this unpacked size, any ratio is allowed
_IMPOSSIBLE_MZ = 1e6


class UnpackedPeaks(NamedTuple):
    """The peaks of several rows, one row's after another's."""

    counts: np.ndarray  # per row, its number of peaks
    mz: np.ndarray  # per peak
    intensity: np.ndarray  # per peak


def inflate(data: bytes, most: int) -> bytes:
    """Return zlib's compression undone. Raise ValueError if the data are damaged, or unpack to over `most` bytes."""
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


def unpack_peaks(cells: Cells, byte_order: str) -> UnpackedPeaks:
    """Return the peaks in the fields `mzs` (8-byte floats) and `intensities` (4-byte floats).

    The fields `mzs_bytes` and `intensities_bytes` give their unpacked lengths. `byte_order` is "<" or ">".
    """
    counts, mz = _unpack_arrays(cells, "mzs", np.dtype(f"{byte_order}f8"))
    intensity_counts, intensity = _unpack_arrays(cells, "intensities", np.dtype(f"{byte_order}f4"))
    cells.refuse("intensities_bytes", intensity_counts != counts, "does not give each m/z one intensity")
    is_possible = (mz >= 0) & (mz < _IMPOSSIBLE_MZ) & (intensity >= 0) & (intensity < LARGEST_NUMBER)
    if not is_possible.all():
        row = np.repeat(cells.rows, counts)[is_possible.argmin()]
        raise InputError(f"{cells.table.label}, row {row}: a peak's m/z or intensity is negative or impossible.")
    return UnpackedPeaks(counts=counts, mz=mz, intensity=intensity)


def _unpack_arrays(cells: Cells, field: str, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Return the length of each row's array, and the numbers of all rows as floats."""
    sizes = cells.integer(f"{field}_bytes", low=0, high=_LARGEST_ARRAY_BYTES, default=0)
    cells.refuse(f"{field}_bytes", sizes % dtype.itemsize != 0, "is not the length of an array")
    blobs = cells.columns[field]
    if sizes.sum() > max(_COMPRESSION_RATIO * blobs.nbytes, _COMPRESSION_RATIO_FROM_BYTES):
        raise InputError(
            f"{cells.table.label} has peaks that unpack to over the limit of {_COMPRESSION_RATIO} times their size."
        )
    arrays = []
    for row, blob, size in zip(cells.rows.tolist(), blobs.to_pylist(), sizes.tolist(), strict=True):
        try:
            arrays.append(_unpack_to_size(blob or b"", size))
        except ValueError as error:
            place = f"{cells.table.label}, row {row}, column {cells.headers[field]!r}"
            raise InputError(f"{place}: {error}. Copy or export the file again.") from None
    with np.errstate(invalid="ignore"):  # damaged bytes can be a signalling NaN, which the caller refuses
        numbers = np.frombuffer(b"".join(arrays), dtype).astype(float)
    return sizes // dtype.itemsize, numbers


def _unpack_to_size(blob: bytes, size: int) -> bytes:
    """Return the `size` bytes of a blob that may or may not be compressed.

    Its length does not tell, as a compressed array can happen to be as long as the plain one.
    """
    try:
        unpacked = inflate(blob, size)
    except ValueError:
        if len(blob) == size:
            return blob
        raise
    if len(unpacked) < size:
        raise ValueError("it holds fewer numbers than it announces")
    return unpacked
