"""Masses that are written without a sign."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import pyarrow as pa

from ionrepo.science.chemistry.mass_check import LOOSE_DA
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.modifications import Modification, unsigned_readings
from ionrepo.science.chemistry.peptidoforms import Peptidoform, parse, site_names

UNDECIDED = r"\[\d+(?:\.\d+)?\]"
Unsigned = tuple[tuple[str, ...], str]  # where it sits, and the number


def _undecided(peptide: Peptidoform) -> dict[tuple[int, Modification], Unsigned]:
    return {
        (site, entry): (site_names(peptide.sequence, site)[:1], entry.tag)
        for site, entry in peptide.modifications
        if re.fullmatch(UNDECIDED, f"[{entry.tag}]")
    }


def decided_peptide(peptide: Peptidoform, readings: Mapping[Unsigned, int]) -> Peptidoform:
    own = {
        (site, entry): unsigned_readings(entry.tag, site_names(peptide.sequence, site))[readings[key]]
        for (site, entry), key in _undecided(peptide).items()
    }
    return Peptidoform.of(peptide.sequence, [(site, own.get((site, e), e)) for site, e in peptide.modifications])


def readings_by_mass(table: pa.Table) -> dict[Unsigned, int]:
    """For each unsigned mass, the one reading (0 whole, -1 shift) that makes some peptides' m/z right."""
    proven = defaultdict(set)
    measured = (table[name].to_pylist() for name in ("peptidoform", "charge", "precursor_mz"))
    for text, charge, mz in set(zip(*measured, strict=True)):
        unsigned = list(_undecided(peptide := parse(text)).values())
        tolerance = LOOSE_DA + 0.5 * sum("." not in number for _, number in unsigned)
        for choice in product((0, -1), repeat=len(keys := sorted(set(unsigned))[:6])) if mz else ():
            readings = defaultdict(int, zip(keys, choice, strict=True))
            if abs(decided_peptide(peptide, readings).mass - (mz - PROTON) * charge) <= tolerance:
                for key in keys:
                    proven[key].add(readings[key])
    return {key: own.pop() for key, own in proven.items() if len(own) == 1}
