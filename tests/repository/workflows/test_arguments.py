"""Precursors are read as users paste them."""

import pytest

from ionrepo.workflows.arguments import parse_precursor


@pytest.mark.parametrize("pasted", ["\ufeffLVNELTEFAK/2", "LVNEL\u00adTEFAK/2\u200b", "\u00a0lvneltefak\u2060/2+ "])
def test_invisible_characters_do_not_count(pasted):
    peptide, charge = parse_precursor(pasted)
    assert (peptide.proforma, charge) == ("LVNELTEFAK", 2)
