"""Makes ion names in mzPAF, such as `y7-H2O^2`, from the pieces or the longer identifiers that tools write."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.tables.cells import Cells, joined
from ionrepo.science.chemistry.fragment_ions import to_mzpaf

_ION_IN_IDENTIFIER = (
    r"(?:^|_)"
    r"(?P<ion>[abcxyz]\d+(?:[+-][\dA-Z.]+)?)"  # with a loss or a mass offset, if that stands before the charge
    r"(?:[_^](?P<charge>\d))?"
    r"(?P<loss>-[\dA-Z.]+)?"
    r"(?:_|$)"
)
_BETWEEN_PARTS = "\n"  # no cleaned cell holds one


def from_identifiers(cells: Cells, field: str, charge: np.ndarray | None = None) -> pa.Array:
    """Return the ion in each identifier like `2530_b6_1` or `58424_PEPTIDE/3_y9_2`; null where there is none.

    An ion's charge is the row's `charge` if that is above 0, else the one in the identifier, else 1.
    """
    parts = pc.extract_regex(cells.text(field), _ION_IN_IDENTIFIER)
    ion = pc.struct_field(parts, "ion")
    loss = pc.struct_field(parts, "loss")
    charge_text = pc.struct_field(parts, "charge")
    charge_text = pc.if_else(pc.equal(charge_text, ""), "1", charge_text)
    if charge is not None:
        charge_text = pc.if_else(charge > 0, pa.array(charge).cast(pa.string()), charge_text)
    return cells.parsed(field, to_mzpaf, joined(ion, loss, "^", charge_text))


def from_parts(cells: Cells, field: str, ion: pa.Array, charge: np.ndarray, loss: pa.Array) -> pa.Array:
    """Return each row's name from its `ion`, such as `y7`, its charge and its loss; null for what mzPAF cannot name.

    A name that cannot be read is reported as a fault in `field`.
    """
    parts = joined(ion, _BETWEEN_PARTS, loss.fill_null(""), _BETWEEN_PARTS, charge)
    return cells.parsed(field, _name_from_parts, parts)


def _name_from_parts(parts: str) -> str | None:
    ion, loss, charge = parts.split(_BETWEEN_PARTS, 2)
    is_backbone_ion = re.match(r"[abcxyz] ?\d", ion, re.IGNORECASE)
    if not is_backbone_ion or loss == "MULTI_PHOSPHO":
        return None
    is_zero_mass = re.fullmatch(r"0(\.0*)?", loss)
    loss = "" if is_zero_mass else loss.lstrip("_-")
    return to_mzpaf(f"{ion}-{loss}^{charge}" if loss else f"{ion}^{charge}")
