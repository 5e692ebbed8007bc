"""Settling which precursor a row is: its modifications, checked against its m/z, and its label channel."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import Precursors, Tallies, Tally
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.science.arrays.codes import encode, extremes, groups, recode
from ionrepo.science.chemistry.mass_check import LOOSE_DA, check_masses
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON
from ionrepo.science.chemistry.modifications import N_TERM, identify
from ionrepo.science.chemistry.notation import parse_peptide, without_channel_marks
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, Peptidoform

# The findings that `Tally.mass_check` counts. Any other key there is the name of a modification that was added.
FRAGMENTS_RENAMED = "fragments renamed"
FRAGMENTS_UNNAMED = "fragments that lost their name"
_UNEXPLAINED = "unexplained"
_KEPT_APART = "kept apart by m/z"
_UNKNOWN_PREFIX = "unknown modification "  # followed by its name
_WARNING_OF_FINDING = {
    _UNEXPLAINED: "precursor(s) have an m/z that their peptide does not explain. It is stored as reported.",
    _KEPT_APART: (
        "precursor(s) share their sequence with one of another m/z. They are stored apart, with the "
        "difference as a modification of unknown site. If you can, export the modified sequence and the label."
    ),
    FRAGMENTS_RENAMED: "fragment(s) have the m/z of another loss or charge than their name says, and were renamed.",
    FRAGMENTS_UNNAMED: (
        "fragment(s) have an m/z that their name does not explain. They count in the fragment sum, but have no "
        "ion name and are in no ion map."
    ),
}

# A modification is not where it was guessed if more than this share of the fragments are this far from their names.
_MAX_MISFIT_SHARE = 0.4
_MISFIT_MZ = 0.9
_ONLY_ON_CYSTEINE = re.compile(r"[^,]*\(C\)")  # the name of a gain such as "Carbamidomethyl (C)"

_CHANNEL_NAMES = {"h": "heavy", "heavy": "heavy", "m": "medium", "medium": "medium", "l": "", "light": "", "none": ""}
# DIA-NN's placeholders for a channel's label. Dimethyl's identifier is one only in a row that names a channel.
_ANY_MARK = r"(?i)\[(SILAC|mTRAQ|Dimethyl|UNIMOD:888)[\]-]"
_SILAC_MARK = r"(?i)\[SILAC[\]-]"
_DIMETHYL = r"\[UNIMOD:36\]"
_ITRAQ = "[UNIMOD:214]"
_MTRAQ_4 = "[UNIMOD:889]"


def identify_precursors(table: pa.Table, rows: Precursors, file_format: Format, tallies: Tallies) -> Precursors:
    """Return the rows with the modifications that their masses prove, and with one name for each channel.

    They gain the column `mass_error`: the reported mass less the peptide's, in Da, and NaN where it was not checked.
    `table` holds the rows' fragments.
    """
    channel_names = [_CHANNEL_NAMES.get(name.casefold(), name) for name in rows.channels.to_pylist()]
    rows = replace(rows, channels=pa.array(channel_names, pa.string()))
    rows = _with_labels_for_marks(table, rows, tallies)
    rows = _with_proven_modifications(table, rows, tallies)
    rows = _with_channels(rows)
    if not file_format.has_rival_matches:
        rows = _apart_by_mz(rows, tallies)
        rows = _with_channels(rows)  # what sets a precursor apart may be a label
    for name, has_modification in rows.peptides.unknown_modifications().items():
        is_counted = has_modification[rows["peptide"]] & rows.is_target
        tallies.count_finding(_UNKNOWN_PREFIX + name, _run_of_each_precursor(rows.take(is_counted)))
    return rows


def warn_of_masses(counts: Counter[str]) -> None:
    """Warn of what the check of masses found. `counts` is the sum of some runs' `Tally.mass_check`."""
    for finding, message in _WARNING_OF_FINDING.items():
        if counts[finding]:
            warn(f"{counts[finding]:,} {message}")
    added = []
    unknown = []
    for finding, count in counts.most_common():
        if finding.startswith(_UNKNOWN_PREFIX):
            unknown.append(f"{finding.removeprefix(_UNKNOWN_PREFIX)} in {count:,}")
        elif finding not in _WARNING_OF_FINDING:
            added.append(f"{finding} in {count:,}")
    if added:
        warn(f"The masses prove modifications that the file does not write, and they were added: {listing(added)}.")
    if unknown:
        warn(
            f"Unimod does not know these modifications: {listing(unknown)} precursor(s). They are stored by name; "
            "such precursors' masses cannot be checked, and exported libraries leave them out."
        )


def _with_labels_for_marks(table: pa.Table, rows: Precursors, tallies: Tallies) -> Precursors:
    """Return the rows with DIA-NN's marks, such as K(SILAC), replaced by the labels that they stand for.

    A mark says where a label sits, but not which it is. The m/z does, and light SILAC is no label. A mark that
    neither settles stays as it is.
    """
    is_marked = _peptide_matches(rows, _ANY_MARK)
    if len(rows.channels):
        is_marked |= _peptide_matches(rows, _DIMETHYL) & (rows["channel"] >= 0)
    marked = np.flatnonzero(is_marked)
    if not marked.size:
        return rows

    # Take the marks off, and see what the masses put back. The findings of this trial are not reported.
    marked_peptides, codes = np.unique(rows["peptide"][marked], return_inverse=True)
    bare_texts = [without_channel_marks(text) for text in rows.peptides.proforma.take(marked_peptides).to_pylist()]
    bare = _with_peptides(rows, marked, codes, bare_texts).take(marked)
    labelled = _with_proven_modifications(table, bare, Tallies(Tally(tally.source) for tally in tallies))

    is_light_channel = np.array([*(name == "" for name in rows.channels.to_pylist()), False])  # the last is for code -1
    is_light_silac = is_light_channel[bare["channel"]] & _peptide_matches(rows, _SILAC_MARK)[marked]
    is_settled = (np.abs(labelled["mass_error"]) <= LOOSE_DA) | is_light_silac
    has_no_clue = ~is_settled & (bare["channel"] < 0) & bare.is_target & np.isnan(bare["precursor_mz"])
    _refuse_indistinct_channels(rows.take(marked[has_no_clue]), tallies)

    # The check takes the mass of mTRAQ 4 for iTRAQ, which weighs the same.
    labelled_texts = pc.replace_substring(labelled.peptides.proforma, _ITRAQ, _MTRAQ_4).to_pylist()
    return _with_peptides(rows, marked[is_settled], labelled["peptide"][is_settled], labelled_texts)


def _refuse_indistinct_channels(rows: Precursors, tallies: Tallies) -> None:
    """Raise an InputError if a precursor has several features among these marked rows without channel and m/z."""
    rows = rows.take(np.isnan(rows.peptides.mass[rows["peptide"]]))
    _, first_of_precursor = groups(*rows.key())
    _, first_of_feature = groups(*rows.key(), rows["feature"])
    if len(first_of_feature) > len(first_of_precursor):
        raise InputError(
            f"{tallies[rows['run'][0]].source} has labelled precursors several times in a run, and neither a "
            "channel nor an m/z says which is which. Export it with the column Channel or Precursor.Mz."
        )


def _with_proven_modifications(table: pa.Table, rows: Precursors, tallies: Tallies) -> Precursors:
    """Return the rows with the unwritten modifications that their m/z prove, and with the column `mass_error`."""
    # Tools shift the masses of decoys, and side matches do not have the mass of their sequence.
    checked_rows = np.flatnonzero(~np.isnan(rows["precursor_mz"]) & rows.is_target)
    # A case is a precursor in a run, with one m/z. It is checked once for all its rows.
    case_of_row, first = groups(
        rows["run"][checked_rows],
        rows["peptide"][checked_rows],
        rows["charge"][checked_rows],
        (rows["precursor_mz"][checked_rows] * 1e8).round(),
    )
    row_of_case = checked_rows[first]
    run, peptide, charge, mz = (rows[name][row_of_case] for name in ("run", "peptide", "charge", "precursor_mz"))
    check = check_masses(rows.peptides, peptide, charge, mz, run)
    tallies.count_finding(_UNEXPLAINED, run[check.is_unexplained])
    mass_error = np.full(len(rows), np.nan)
    mass_error[checked_rows] = check.mass_error[case_of_row]
    rows = rows.assign(mass_error=mass_error)
    if not check.gains:
        return rows

    # A gain is a case whose peptide gets further modifications. These three lists have an entry for each.
    gaining_cases = list(check.gains)
    new_peptides = [proforma for proforma, _ in check.gains.values()]
    gain_names = [name for _, name in check.gains.values()]
    gain_of_case = np.full(len(row_of_case), -1)
    gain_of_case[gaining_cases] = np.arange(len(gaining_cases))
    has_gain = gain_of_case[case_of_row] >= 0
    gaining_rows = checked_rows[has_gain]
    gain_of_row = gain_of_case[case_of_row[has_gain]]

    # The mass proves how much was left out, and only suggests where. That cysteines are alkylated is no guess.
    is_guess = np.array([not _ONLY_ON_CYSTEINE.fullmatch(name) for name in gain_names], bool)[gain_of_row]
    for gain in _contradicted_guesses(table, rows.take(gaining_rows[is_guess]), gain_of_row[is_guess], new_peptides):
        case = gaining_cases[gain]
        written = parse_peptide(rows.peptides.proforma[peptide[case]].as_py())
        shift_da = (mz[case] - PROTON) * charge[case] - written.mass
        new_peptides[gain] = _with_unplaced_shift(written, shift_da)
        gain_names[gain] = f"{shift_da:+.2f} (unknown site)"

    finding_of_gain, findings = encode(pa.array(gain_names, pa.string()))
    run_of_gain = run[gaining_cases]
    for code, finding in enumerate(findings.to_pylist()):
        tallies.count_finding(finding, run_of_gain[finding_of_gain == code])
    return _with_peptides(rows, gaining_rows, gain_of_row, new_peptides)


def _contradicted_guesses(table: pa.Table, rows: Precursors, guess_of_row: np.ndarray, guesses: list[str]) -> list[int]:
    """Return the positions of the guessed peptides that too many of their rows' fragments do not fit."""
    rows = _with_peptides(rows, np.arange(len(rows)), guess_of_row, guesses)
    lists = table.select(["ions", "mzs"]).take(rows["position"]).combine_chunks()
    row_of_fragment = pc.list_parent_indices(lists["ions"]).to_numpy()
    ion, names = encode(pc.list_flatten(lists["ions"]))
    expected_mz = rows.peptides.ion_mzs(rows["peptide"][row_of_fragment], ion, names.to_pylist())
    error_mz = np.abs(pc.list_flatten(lists["mzs"]).to_numpy() - expected_mz)

    guess = guess_of_row[row_of_fragment]
    is_named = ion >= 0
    n_misfits = np.bincount(guess, is_named & (error_mz > _MISFIT_MZ), len(guesses))
    n_compared = np.bincount(guess, is_named & ~np.isnan(error_mz), len(guesses))
    return np.flatnonzero(n_misfits > _MAX_MISFIT_SHARE * n_compared).tolist()


def _with_channels(rows: Precursors) -> Precursors:
    """Return the rows with a channel each: the one that the file names, else one for an isotope label, else ""."""
    n_named = len(rows.channels)
    names = [*rows.channels.to_pylist(), "medium", "heavy", ""]  # the last is also for code -1
    medium, heavy, unlabelled = range(n_named, len(names))
    has_no_channel = np.array([name == "" for name in names])[rows["channel"]]
    channel = np.where(has_no_channel, unlabelled, rows["channel"])

    label_residue, label_mass = rows.peptides.labels()
    labelled = np.flatnonzero(has_no_channel & ~np.isnan(label_mass)[rows["peptide"]])
    if labelled.size:
        # A label is medium if the run has a heavier one for the same residue.
        peptide = rows["peptide"][labelled]
        residue_in_run, first = groups(rows["run"][labelled], label_residue[peptide])
        _, heaviest = extremes(residue_in_run, label_mass[peptide], len(first))
        channel[labelled] = np.where(label_mass[peptide] == heaviest[residue_in_run], heavy, medium)
    channel, channels = recode(channel, list(names))
    return replace(rows, channels=channels).assign(channel=channel)


def _apart_by_mz(rows: Precursors, tallies: Tallies) -> Precursors:
    """Return the rows with those of one written precursor, but of different masses, made different precursors.

    The unexplained mass becomes a modification of unknown site.
    """
    mass_fits = np.abs(rows["mass_error"]) <= LOOSE_DA
    if not (np.isfinite(rows["precursor_mz"]) & ~mass_fits).any():
        return rows
    precursor, first = groups(*rows.key())
    mass = (rows["precursor_mz"] - PROTON) * rows["charge"]
    lightest, heaviest = extremes(precursor, mass, len(first))
    has_several_masses = (heaviest - lightest > 2 * LOOSE_DA)[precursor]
    shift_da = np.where(np.isnan(rows["mass_error"]), mass - lightest[precursor], rows["mass_error"])
    # An export may give each isotope's trace that isotope's m/z.
    off_isotope_da = np.abs(shift_da - np.round(shift_da / ISOTOPE_STEP) * ISOTOPE_STEP)
    is_no_isotope = (rows["isotope"] < 0) | (off_isotope_da > LOOSE_DA)
    is_shifted = (np.abs(shift_da) > LOOSE_DA) & has_several_masses & rows.is_target & is_no_isotope

    shifted = np.flatnonzero(is_shifted)
    codes, first = groups(rows["peptide"][shifted], (shift_da[shifted] * 100).round())  # two decimals are written
    examples = shifted[first]
    written = rows.peptides.proforma.take(rows["peptide"][examples]).to_pylist()
    texts = [
        _with_unplaced_shift(parse_peptide(text), shift)
        for text, shift in zip(written, shift_da[examples], strict=True)
    ]
    rows = _with_peptides(rows, shifted, codes, texts)
    tallies.count_finding(_KEPT_APART, _run_of_each_precursor(rows.take(is_shifted)))
    return rows


def _with_unplaced_shift(peptide: Peptidoform, shift_da: float) -> str:
    """Return the ProForma of the peptide with a further modification of this mass, at an unknown site."""
    possible_sites = (N_TERM, *sorted(set(peptide.sequence)))
    added = (UNLOCALIZED, identify(f"{shift_da:+.2f}", possible_sites))
    return Peptidoform.canonical(peptide.sequence, [*peptide.modifications, added]).proforma


def _with_peptides(rows: Precursors, positions: np.ndarray, codes: np.ndarray, texts: list[str]) -> Precursors:
    """Return the rows, with those at `positions` given the peptides `texts[codes]`. Unused peptides are forgotten."""
    if not len(positions):
        return rows
    peptide = rows["peptide"].copy()
    peptide[positions] = len(rows.peptides) + codes
    all_texts = pa.concat_arrays([rows.peptides.proforma, pa.array(texts, pa.string())])
    is_used = np.bincount(peptide, minlength=len(all_texts)) > 0
    peptide, proforma = recode(peptide, pc.if_else(is_used, all_texts, None))
    return replace(rows, peptides=PeptideTable(proforma)).assign(peptide=peptide)


def _peptide_matches(rows: Precursors, pattern: str) -> np.ndarray:
    """Return, for each row, whether its peptide's ProForma holds the regular expression."""
    return pc.match_substring_regex(rows.peptides.proforma, pattern).to_numpy(zero_copy_only=False)[rows["peptide"]]


def _run_of_each_precursor(rows: Precursors) -> np.ndarray:
    """Return the column `run` with one entry for each distinct precursor in a run."""
    _, first = groups(*rows.key())
    return rows["run"][first]
