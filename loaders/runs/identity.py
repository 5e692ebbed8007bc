"""Which precursor a row is: its modifications checked against its m/z, and its label channel."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import Precursors, Tallies
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.science.arrays.codes import encode, extremes, groups, recode
from ionrepo.science.chemistry.mass_check import LOOSE_DA, check_masses
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.chemistry.modifications import N_TERM, identify
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform, parse, without_channel_marks

# Findings of the mass check. Any other is the name of a modification that was added.
UNEXPLAINED, KEPT_APART = "unexplained", "kept apart by m/z"
RENAMED, UNNAMED = "fragments renamed", "fragments that lost their name"
_UNKNOWN = "unknown modification "
_FINDINGS = {
    UNEXPLAINED: "precursor(s) have an m/z that their peptide does not explain. It is stored as reported.",
    KEPT_APART: "precursor(s) share their sequence with one of another m/z. They are stored apart, with the "
    "difference as a modification of unknown site. If you can, export the modified sequence and the label.",
    RENAMED: "fragment(s) have the m/z of another loss or charge than their name says, and were renamed.",
    UNNAMED: "fragment(s) have an m/z that their name does not explain. They count in the fragment sum, but have no "
    "ion name and are in no ion map.",
}
_FAR_MZ, _MOST_MISFITS = 0.9, 0.4  # beyond that share of such fragments, a modification is not where it was guessed
_CHANNELS = {"h": "heavy", "heavy": "heavy", "m": "medium", "medium": "medium", "l": "", "light": "", "none": ""}
_MARK, _SILAC_MARK, _TAG = r"(?i)\[(SILAC|mTRAQ|Dimethyl|UNIMOD:888)[\]-]", r"(?i)\[SILAC[\]-]", r"\[UNIMOD:36\]"


def identify_precursors(table: pa.Table, rows: Precursors, kind: Format, tallies: Tallies) -> Precursors:
    """With the modifications that the masses prove, one name for each channel, and the column `mass_error`.

    `table` has the rows' fragments.
    """
    names = [_CHANNELS.get(name.casefold(), name) for name in rows.channels.to_pylist()]
    rows = replace(rows, channels=pa.array(names, pa.string()))
    rows = _with_proven_modifications(table, _without_marks(table, rows, tallies), tallies)
    rows = _with_channels(rows)
    if not kind.has_rival_matches:
        rows = _with_channels(_apart_by_mz(rows, tallies))  # what sets a precursor apart may be a label
    for name, has_it in rows.peptides.unknown_modifications().items():
        tallies.check(_UNKNOWN + name, _runs_of_distinct(rows, has_it[rows["peptide"]] & rows.is_target))
    return rows


def warn_of_masses(counts: Counter[str]) -> None:
    for finding, message in _FINDINGS.items():
        if counts[finding]:
            warn(f"{counts[finding]:,} {message}")
    others = [f"{name} in {count:,}" for name, count in counts.most_common() if name not in _FINDINGS]
    if added := [text for text in others if not text.startswith(_UNKNOWN)]:
        warn(f"The masses prove modifications that the file does not write, and they were added: {listing(added)}.")
    if unknown := [text.removeprefix(_UNKNOWN) for text in others if text.startswith(_UNKNOWN)]:
        warn(
            f"Unimod does not know these modifications: {listing(unknown)} precursor(s). They are stored by name; "
            "such precursors' masses cannot be checked, and exported libraries leave them out."
        )


def _with_peptides(rows: Precursors, positions: np.ndarray, codes: np.ndarray, texts: list[str]) -> Precursors:
    """The rows at these positions become the peptides `texts[codes]`."""
    if not len(positions):
        return rows
    peptide = rows["peptide"].copy()
    peptide[positions] = len(rows.peptides) + codes
    known = pa.concat_arrays([rows.peptides.proforma, pa.array(texts, pa.string())])
    is_used = np.bincount(peptide, minlength=len(known)) > 0
    peptide, proforma = recode(peptide, pc.if_else(is_used, known, None))
    return replace(rows, peptides=PeptideTable(proforma)).assign(peptide=peptide)


def _matching(rows: Precursors, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(rows.peptides.proforma, pattern).to_numpy(zero_copy_only=False)[rows["peptide"]]


def _runs_of_distinct(rows: Precursors, is_counted: np.ndarray) -> np.ndarray:
    own = rows.take(is_counted)
    return own["run"][groups(*own.key())[1]]


def _without_marks(table: pa.Table, rows: Precursors, tallies: Tallies) -> Precursors:
    """DIA-NN marks where a channel's label sits, without saying which it is. The m/z does; light SILAC has none."""
    is_marked = _matching(rows, _MARK)
    if len(rows.channels):
        is_marked |= _matching(rows, _TAG) & (rows["channel"] >= 0)
    if not (marked := np.flatnonzero(is_marked)).size:
        return rows
    codes, place = np.unique(rows["peptide"][marked], return_inverse=True)
    texts = list(map(without_channel_marks, rows.peptides.proforma.take(codes).to_pylist()))
    bare = _with_peptides(rows, marked, place, texts).take(marked)
    trial = _with_proven_modifications(table, bare, Tallies(replace(tally, mass_check=Counter()) for tally in tallies))
    is_light = np.array([*(name == "" for name in rows.channels.to_pylist()), False])[bare["channel"]]
    is_known = (np.abs(trial["mass_error"]) <= LOOSE_DA) | (is_light & _matching(rows, _SILAC_MARK)[marked])
    unknown = rows.take(marked[~is_known & (bare["channel"] < 0) & bare.is_target & np.isnan(bare["precursor_mz"])])
    unknown = unknown.take(np.isnan(unknown.peptides.mass[unknown["peptide"]]))
    feature, _ = groups(*unknown.key(), unknown["feature"])
    if len(groups(*unknown.key())[1]) <= feature.max(initial=-1):
        raise InputError(
            f"{tallies[unknown['run'][0]].source} has labelled precursors several times in a run, and neither a "
            "channel nor an m/z says which is which. Export it with the column Channel or Precursor.Mz."
        )
    proven = pc.replace_substring(
        trial.peptides.proforma, "[UNIMOD:214]", "[UNIMOD:889]"
    )  # iTRAQ weighs as mTRAQ 4 does
    return _with_peptides(rows, marked[is_known], trial["peptide"][is_known], proven.to_pylist())


def _with_proven_modifications(table: pa.Table, rows: Precursors, tallies: Tallies) -> Precursors:
    # Tools shift the masses of decoys, and side matches do not have the mass of their sequence.
    checked = np.flatnonzero(~np.isnan(rows["precursor_mz"]) & rows.is_target)
    run, peptide, charge, mz = (rows[name][checked] for name in ("run", "peptide", "charge", "precursor_mz"))
    distinct, first = groups(run, peptide, charge, (mz * 1e8).round())
    found = check_masses(rows.peptides, peptide[first], charge[first], mz[first], run[first])
    tallies.check(UNEXPLAINED, run[first][found.is_unexplained])
    mass_error, gain = np.full(len(rows), np.nan), np.full(len(first), -1)
    mass_error[checked], gain[list(found.gains)] = found.mass_error[distinct], np.arange(len(found.gains))
    gainers, gain = checked[gain[distinct] >= 0], gain[distinct][gain[distinct] >= 0]
    texts, names = ([own[part] for own in found.gains.values()] for part in (0, 1))
    # The mass proves how much was left out, and only suggests where. That cysteines are alkylated is no guess.
    is_guess = np.array([not re.fullmatch(r"[^,]*\(C\)", own) for own in names], bool)[gain]
    guessed = _with_peptides(rows.take(gainers[is_guess]), np.arange(is_guess.sum()), gain[is_guess], texts)
    n_wrong, n_all = (np.bincount(gain[is_guess], own, len(texts)) for own in _misfits(table, guessed))
    positions = list(found.gains)
    for number in np.flatnonzero(n_wrong > _MOST_MISFITS * n_all).tolist():
        written = parse(rows.peptides.proforma[peptide[first[positions[number]]]].as_py())
        shift = (mz[first[positions[number]]] - PROTON) * charge[first[positions[number]]] - written.mass
        texts[number], names[number] = _with_unplaced(written, shift), f"{shift:+.2f} (unknown site)"
    finding, findings = encode(pa.array(names, pa.string()))
    for code, name in enumerate(findings.to_pylist()):
        tallies.check(name, run[first[positions]][finding == code])
    return _with_peptides(rows, gainers, gain, texts).assign(mass_error=mass_error)


def _misfits(table: pa.Table, rows: Precursors) -> list[np.ndarray]:
    """For each row: how many of its fragments are far from the m/z of their names, and how many could be checked."""
    lists = table.select(["ions", "mzs"]).take(rows["position"]).combine_chunks()
    row, (ion, names) = pc.list_parent_indices(lists["ions"]).to_numpy(), encode(pc.list_flatten(lists["ions"]))
    error = np.abs(
        pc.list_flatten(lists["mzs"]).to_numpy() - rows.peptides.ion_mzs(rows["peptide"][row], ion, names.to_pylist())
    )
    return [np.bincount(row, own & (ion >= 0), len(rows)) for own in (error > _FAR_MZ, ~np.isnan(error))]


def _with_unplaced(peptide: Peptidoform, shift: float) -> str:
    added = (UNLOCALIZED, identify(f"{shift:+.2f}", (N_TERM, *sorted(set(peptide.sequence)))))
    return Peptidoform.of(peptide.sequence, [*peptide.modifications, added]).proforma


def _with_channels(rows: Precursors) -> Precursors:
    """As the file names them, with light as none. An isotope label in the sequence makes a channel too."""
    names = [*rows.channels.to_pylist(), "medium", "heavy", ""]
    channel = np.where(np.array([name == "" for name in names])[rows["channel"]], len(names) - 1, rows["channel"])
    residue, mass = (own[rows["peptide"]] for own in rows.peptides.labels())
    if (own := np.flatnonzero((channel == len(names) - 1) & ~np.isnan(mass))).size:
        # A label is medium if the run has a heavier one for the same residue.
        alike, first = groups(rows["run"][own], residue[own])
        channel[own] = len(names) - 3 + (mass[own] == extremes(alike, mass[own], len(first))[1][alike])
    channel, channels = recode(channel, list(names))
    return replace(rows, channels=channels).assign(channel=channel)


def _apart_by_mz(rows: Precursors, tallies: Tallies) -> Precursors:
    """Rows of one written precursor but of different masses are different precursors."""
    if not (np.isfinite(rows["precursor_mz"]) & ~(np.abs(rows["mass_error"]) <= LOOSE_DA)).any():
        return rows
    group, first = groups(*rows.key())
    mass = (rows["precursor_mz"] - PROTON) * rows["charge"]
    low, high = extremes(group, mass, len(first))
    shift = np.where(np.isnan(rows["mass_error"]), mass - low[group], rows["mass_error"])
    is_other = (np.abs(shift) > LOOSE_DA) & (high - low > 2 * LOOSE_DA)[group] & rows.is_target
    if "isotope" in rows.columns:  # an export may give each isotope's trace that isotope's m/z
        is_other &= (rows["isotope"] < 0) | (np.abs(shift - np.round(shift / ISOTOPE_STEP) * ISOTOPE_STEP) > LOOSE_DA)
    others = np.flatnonzero(is_other)
    code, own = groups(rows["peptide"][others], (shift[others] * 100).round())
    written = map(parse, rows.peptides.proforma.take(rows["peptide"][others[own]]).to_pylist())
    texts = list(map(_with_unplaced, written, shift[others[own]]))
    rows = _with_peptides(rows, others, code, texts)
    tallies.check(KEPT_APART, _runs_of_distinct(rows, is_other))
    return rows
