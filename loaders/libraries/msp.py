"""NIST's MSP and SpectraST's sptxt. Modifications are in the comment, as `Mods=1/7,C,Name` or `Mods=1(7,C,Name)`."""

import re
from collections.abc import Iterator

from ionrepo.loaders.libraries.entries import Entry
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.modifications import identify
from ionrepo.science.chemistry.peptidoforms import Peptidoform, parse, site_names


def recognizes(head: str) -> bool:
    return all(re.search(f"\n(?i:{key}):", f"\n{head}") for key in ("Name", "Num ?peaks"))


def read(source: Source) -> Iterator[Entry]:
    entry, name = None, ""
    for number, line in numbered_lines(source):
        key, _, value = (part.strip() for part in line.partition(":"))
        key = key.lower().replace(" ", "")
        try:
            if key == "name":
                if entry:
                    yield entry
                entry, name = Entry(number), value
                _identify(entry, name, "")
            elif entry is None or not line or line.startswith("#"):
                continue
            elif entry.n_peaks is not None:
                entry.add_peak(line)
            elif key == "numpeaks":
                entry.n_peaks = int(value)
            elif key == "precursormz":
                entry.precursor_mz = float(value)
            elif key in ("comment", "comments"):
                _read_comment(entry, name, value)
        except ValueError as error:
            raise InputError(f"{source.label}, row {number}: {line[:60]!r} cannot be read ({error}).") from None
    if entry:
        yield entry


def _read_comment(entry: Entry, name: str, comment: str) -> None:
    fields = {key.lower(): value.strip('"') for key, value in re.findall(r'(\w+)=("[^"]*"|\S*)', comment)}
    _identify(entry, name, fields.get("mods", ""))
    entry.precursor_mz = entry.precursor_mz or _number(fields.get("mz_exact") or fields.get("parent"))
    seconds = _number(fields.get("retentiontime"))
    entry.rt = _number(fields.get("irt") or fields.get("rt")) or (seconds and seconds / 60)
    protein = (fields.get("protein", "").split() or [""])[0]
    entry.proteins = [name for name in protein.split("/") if name and not name.isdigit()]
    entry.is_decoy = "DECOY" in (fields.get("remark", "") + protein).upper()
    entry.is_predicted = fields.get("spec", "").lower() == "predicted"


def _number(text: str | None) -> float | None:
    found = re.match(r"-?\d+(\.\d+)?", text or "")
    return float(found[0]) if found else None


def _identify(entry: Entry, name: str, listed: str) -> None:
    found = re.match(r"(n?[A-Z\[(].*?)/(\d\d?)(?!\d)", name)
    if not found or " " in found[1].partition("[")[0]:
        return
    entry.charge, entry.peptide = int(found[2]), parse(found[1].replace("M(O)", "M[Oxidation]"))
    if "(" in listed.partition("/")[0]:
        listed = re.sub(r"\)?\((?=-?\d+,)", "/", listed.removesuffix(")"))
    if not (modifications := re.findall(r"/(-?\d+),[A-Z\[\]^$nc],([^/]+)", listed)):
        return
    sequence, placed = entry.peptide.sequence, []
    for position, tag in modifications:
        site = {-1: 0, -2: len(sequence) + 1}.get(int(position), int(position) + 1)  # counted from 0
        if not 0 <= site <= len(sequence) + 1:
            raise ValueError(f"{sequence} has no position {position}")
        placed.append((site, identify(tag, site_names(sequence, site))))
    entry.peptide = Peptidoform.of(sequence, placed)
