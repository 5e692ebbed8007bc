"""NIST's MSP and SpectraST's sptxt.

    Name: ACMK/2
    Comment: Parent=263.1 Mods=1/1,C,Carbamidomethyl Protein="sp|P1|ONE_MOUSE A protein" iRT=12.5
    Num peaks: 2
    147.11  100  "y1/0.01"
    294.15  300  "y2/0.00"

Modifications are in the comment, as `Mods=1/7,C,Name` or `Mods=1(7,C,Name)`: their number, and then each one's position
from 0, residue and name. Where the comment lists none, those in the name count.
"""

import re
from collections.abc import Iterator

from ionrepo.loaders.libraries.entries import Entry
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.modifications import identify
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform, site_names

_PEPTIDE_AND_CHARGE = re.compile(r"(n?[A-Z\[(].*?)/(\d\d?)(?!\d)")
_COMMENT_FIELD = re.compile(r'(\w+)=("[^"]*"|\S*)')
_MODIFICATION = re.compile(r"/(-?\d+),[A-Z\[\]^$nc],([^/]+)")  # captures its position and its name
_N_TERMINAL_POSITION = -1
_C_TERMINAL_POSITION = -2


def recognizes(head: str) -> bool:
    """Return whether a file that starts with this text is MSP or sptxt."""
    return all(re.search(f"^{key}:", head, re.IGNORECASE | re.MULTILINE) for key in ("Name", "Num ?peaks"))


def read(source: Source) -> Iterator[Entry]:
    """Yield a file's entries, in order."""
    entry = None
    name = ""
    for number, line in numbered_lines(source):
        key, _, value = line.partition(":")
        key = key.strip().lower().replace(" ", "")
        value = value.strip()
        try:
            if key == "name":
                if entry:
                    yield entry
                entry = Entry(row=number)
                name = value
                _set_peptide(entry, name, mods_field="")
            elif entry is None or not line or line.startswith("#"):
                continue
            elif entry.n_announced_peaks is not None:
                entry.add_peaks(line)
            elif key == "numpeaks":
                entry.n_announced_peaks = int(value)
            elif key == "precursormz":
                entry.precursor_mz = float(value)
            elif key in ("comment", "comments"):
                _read_comment(entry, name, value)
        except ValueError as error:
            raise InputError(f"{source.label}, row {number}: {line[:60]!r} cannot be read ({error}).") from None
    if entry:
        yield entry


def _read_comment(entry: Entry, name: str, comment: str) -> None:
    fields = {key.lower(): value.strip('"') for key, value in _COMMENT_FIELD.findall(comment)}
    _set_peptide(entry, name, fields.get("mods", ""))
    entry.precursor_mz = entry.precursor_mz or _leading_number(fields.get("mz_exact") or fields.get("parent"))
    entry.rt = _retention_time(fields)
    # A description may follow the first word. SpectraST writes several proteins as `2/P1/P2`, with their number first.
    protein_words = fields.get("protein", "").split()
    proteins = protein_words[0] if protein_words else ""
    entry.proteins = [protein for protein in proteins.split("/") if protein and not protein.isdigit()]
    entry.is_decoy = "DECOY" in (fields.get("remark", "") + proteins).upper()
    entry.is_predicted = fields.get("spec", "").lower() == "predicted"


def _retention_time(fields: dict[str, str]) -> float | None:
    """Return iRT or RT, unless that is missing or 0; and else RetentionTime, which is in seconds, as minutes."""
    rt = _leading_number(fields.get("irt") or fields.get("rt"))
    if rt:
        return rt
    rt_s = _leading_number(fields.get("retentiontime"))
    return None if rt_s is None else rt_s / 60


def _leading_number(text: str | None) -> float | None:
    number = re.match(r"-?\d+(\.\d+)?", text or "")
    return float(number[0]) if number else None


def _set_peptide(entry: Entry, name: str, mods_field: str) -> None:
    """Set an entry's peptide and charge, unless its name is not a peptide's, as that of a small molecule."""
    match = _PEPTIDE_AND_CHARGE.match(name)
    if not match:
        return
    written_peptide, charge = match.groups()
    if " " in written_peptide.partition("[")[0]:  # only a modification's name may hold a space
        return
    entry.charge = int(charge)
    entry.peptide = parse_peptide(written_peptide.replace("M(O)", "M[Oxidation]"))
    modifications = _listed_modifications(mods_field)
    if modifications:
        entry.peptide = _with_modifications(entry.peptide.sequence, modifications)


def _listed_modifications(mods_field: str) -> list[tuple[str, str]]:
    """Return the position and the name of each modification in the value of `Mods`."""
    if "(" in mods_field.partition("/")[0]:  # 2(1,C,A)(7,M,B) becomes 2/1,C,A/7,M,B
        mods_field = re.sub(r"\)?\((?=-?\d+,)", "/", mods_field.removesuffix(")"))
    return _MODIFICATION.findall(mods_field)


def _with_modifications(sequence: str, modifications: list[tuple[str, str]]) -> Peptidoform:
    # A Peptidoform's sites are 0 for the N terminus, the residues from 1, and then the C terminus.
    c_terminal_site = len(sequence) + 1
    terminal_sites = {_N_TERMINAL_POSITION: 0, _C_TERMINAL_POSITION: c_terminal_site}
    placed = []
    for position, name in modifications:
        site = terminal_sites.get(int(position), int(position) + 1)
        if not 0 <= site <= c_terminal_site:
            raise ValueError(f"{sequence} has no position {position}")
        placed.append((site, identify(name, site_names(sequence, site))))
    return Peptidoform.canonical(sequence, placed)
