"""Ion names from the pieces, or the longer identifiers, that tools write them in."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.tables.cells import Cells, joined
from ionrepo.science.chemistry.fragment_ions import to_mzpaf

_IN_IDENTIFIER = r"(?:^|_)(?P<ion>[abcxyz]\d+(?:[+-][\dA-Z.]+)?)(?:[_^](?P<charge>\d))?(?P<loss>-[\dA-Z.]+)?(?:_|$)"


def from_identifiers(cells: Cells, field: str, charge: np.ndarray | None = None) -> pa.Array:
    """From `2530_b6_1` or `58424_PEPTIDE/3_y9_2`; null where there is none. `charge` counts where it is above 0."""
    found = pc.extract_regex(cells.text(field), _IN_IDENTIFIER)
    ion, written, loss = (pc.struct_field(found, part) for part in ("ion", "charge", "loss"))
    written = pc.if_else(pc.equal(written, ""), "1", written)
    if charge is not None:
        written = pc.if_else(charge > 0, pa.array(charge).cast(pa.string()), written)
    return cells.parsed(field, to_mzpaf, joined(ion, loss, "^", written))


def from_parts(cells: Cells, field: str, ion: pa.Array, charge: np.ndarray, loss: pa.Array) -> pa.Array:
    """From `y7`, its charge and its loss. Null for a series that mzPAF has no letter for."""

    def name(parts: str) -> str | None:
        label, lost, count = parts.split("\n", 2)
        if not re.match(r"[abcxyz] ?\d", label, re.IGNORECASE) or lost == "MULTI_PHOSPHO":
            return None
        lost = "" if re.fullmatch(r"0(\.0*)?", lost) else lost.lstrip("_-")
        return to_mzpaf(f"{label}{'-' * bool(lost)}{lost}^{count}")

    return cells.parsed(field, name, joined(ion, "\n", loss.fill_null(""), "\n", charge))
