"""Collecting measurements' fragments: each name checked against its m/z, and each ion of a precursor once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import Fragments, Precursors, Tallies
from ionrepo.loaders.runs.identity import FRAGMENTS_RENAMED, FRAGMENTS_UNNAMED
from ionrepo.loaders.runs.merging import MergedRows
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.arrays.codes import encode, equals_previous, extremes, groups, recode
from ionrepo.science.chemistry.fragment_check import UNNAMED, Spectra, check_fragments
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.mass_check import LOOSE_DA

# An ion is doubled if its precursor lists it with two intensities. A run is refused if more than this share of its
# ions are, and more than this number. Unnamed losses explain far fewer.
_MAX_DOUBLED_SHARE = 0.4
_FEW_DOUBLED = 3
# A measurement is mixed from several peaks if at least this share of its ions are doubled, and this number.
_MIXED_SHARE = 2 / 3
_MIXED_COUNT = 2

_SAME_PEAK_MZ = 0.05  # a library can list one ion twice, with slightly different measured m/z
_SAME_PEAK_RATIO = 1.1  # two integrations of one peak differ by less
# An ion name's complexity is its charge, plus this for a loss. A missing name ranks after all others.
_LOSS_COMPLEXITY = 100
_UNNAMED_COMPLEXITY = 1000

_EXPORT_MORE = "Export the file name, the modified sequence, the label, the precursor's m/z and the loss type too."


class FragmentSums(NamedTuple):
    """Summed intensities, with an entry per precursor."""

    total: np.ndarray
    unfragmented: np.ndarray  # of the ions that are as long as the peptide


def collect_fragments(
    table: pa.Table, merged: MergedRows, file_format: Format, tallies: Tallies
) -> tuple[Fragments, np.ndarray]:
    """Return the measurements' fragments, and a mask of the measurements that are several peaks under one name.

    Those mixed ones get no fragments. `table` holds the rows' lists of fragments.
    """
    measurements = merged.measurements
    run_of_parent = measurements["run"]
    as_written = _fragments_of_rows(table, merged.rows)
    row_of_fragment = as_written.parent
    as_written = replace(as_written, parent=merged.measurement_of_row.astype(np.int32)[row_of_fragment])
    as_checked = _with_checked_names(as_written, measurements, file_format, tallies)

    is_used = np.ones(len(row_of_fragment), bool)
    if file_format.repeated_ion != "refuse" and _has_several_listings(merged):
        is_used = _choose_listings(as_checked, merged.rows["proteins"][row_of_fragment], run_of_parent, tallies)
    is_mixed = np.zeros(len(measurements), bool)
    if file_format.repeated_ion == "drop the name":
        is_mixed = _find_mixed(as_written.take(is_used), as_checked.take(is_used), measurements, tallies)

    fragments = _sorted(as_checked.take(is_used & ~is_mixed[as_checked.parent]))
    fragments = _without_copies(fragments, merged, row_of_fragment, tallies)
    if file_format.has_shared_peaks:
        fragments = _one_name_per_peak(fragments, run_of_parent, tallies)

    is_repeat = _follows_same_ion(fragments) & (fragments.ion != UNNAMED)
    if not is_repeat.any():
        return fragments, is_mixed
    if file_format.repeated_ion == "refuse":
        parent = fragments.parent[is_repeat][0]
        ion = fragments.ion[is_repeat][0]
        is_that_ion = (as_checked.parent == parent) & (as_checked.ion == ion)
        row_numbers = merged.rows["row"][row_of_fragment[is_that_ion]]
        raise InputError(
            f"{tallies[run_of_parent[parent]].source}, rows {row_numbers[0]} and {row_numbers[1]}, column 'ion': "
            f"{fragments.names[ion]} of one precursor and run has two intensities. Give different runs different "
            "names, and different ions their loss and charge."
        )
    return _resolve_repeats(fragments, is_repeat, run_of_parent, file_format, tallies), is_mixed


def fragment_sums(fragments: Fragments, peptide_length: np.ndarray) -> FragmentSums:
    """Return the summed intensities of each precursor. `peptide_length` has an entry per precursor."""
    n_precursors = len(peptide_length)
    ordinal_of_ion = np.array([*(parse_ion(name).ordinal for name in fragments.names), 0], np.int16)  # 0 for UNNAMED
    unfragmented = fragments.take(ordinal_of_ion[fragments.ion] == peptide_length[fragments.parent])
    return FragmentSums(
        total=np.bincount(fragments.parent, fragments.intensity, n_precursors).astype(float),
        unfragmented=np.bincount(unfragmented.parent, unfragmented.intensity, n_precursors).astype(float),
    )


def _fragments_of_rows(table: pa.Table, rows: Precursors) -> Fragments:
    """Return the fragments that the table lists for these of its rows, with their positions in `rows` as parents."""
    row_at_position = np.full(len(table), -1, np.int32)
    row_at_position[rows["position"]] = np.arange(len(rows))
    n_fragments = pc.list_value_length(table["intensities"]).fill_null(0).to_numpy()
    ion, names = encode(pc.list_flatten(table["ions"]))
    fragments = Fragments(
        names=names.to_pylist(),
        parent=np.repeat(row_at_position, n_fragments),
        ion=ion,
        intensity=pc.list_flatten(table["intensities"]).fill_null(0).to_numpy(),
        mz=pc.list_flatten(table["mzs"]).to_numpy(),
    )
    return fragments.take(fragments.parent >= 0)


def _with_checked_names(
    fragments: Fragments, measurements: Precursors, file_format: Format, tallies: Tallies
) -> Fragments:
    """Return the fragments, with each name that its m/z contradicts corrected or taken away."""
    if not fragments.names or np.isnan(fragments.mz).all():
        return fragments
    # A channel's label is often not written, and then only a precursor m/z that fits shows that none is missing.
    is_labelled = pc.not_equal(measurements.channels, "").to_numpy(zero_copy_only=False)[measurements["channel"]]
    mass_fits = np.abs(measurements["mass_error"]) <= LOOSE_DA
    spectra = Spectra(
        peptide=measurements["peptide"],
        is_checked=measurements.is_target & (~is_labelled | mass_fits),
        mass_error=measurements["mass_error"],
    )
    ion, names = check_fragments(
        measurements.peptides,
        spectra,
        fragments.parent,
        fragments.ion,
        fragments.names,
        fragments.mz,
        are_matched_peaks=file_format.has_rival_matches,
    )
    if ion is fragments.ion:  # every name fits
        return fragments

    changed = np.flatnonzero((ion != fragments.ion) & (fragments.intensity > 0))
    run_of_changed = measurements["run"][fragments.parent[changed]]
    tallies.count_finding(FRAGMENTS_RENAMED, run_of_changed[ion[changed] != UNNAMED])
    tallies.count_finding(FRAGMENTS_UNNAMED, run_of_changed[ion[changed] == UNNAMED])
    ion, sorted_names = recode(ion, list(names))
    return replace(fragments, names=sorted_names.to_pylist(), ion=ion)


def _has_several_listings(merged: MergedRows) -> bool:
    """Return whether any measurement's rows differ in their proteins."""
    proteins = merged.rows["proteins"]
    return bool((proteins != proteins[merged.first_row][merged.measurement_of_row]).any())


def _choose_listings(
    fragments: Fragments, proteins: np.ndarray, run_of_parent: np.ndarray, tallies: Tallies
) -> np.ndarray:
    """Return which fragments count, where a peptide is listed under each of its proteins.

    The tool may have integrated it for each. The listing with the most signals wins, and then that of the first
    accession. `proteins` has the code of the proteins that each fragment is listed under.
    """
    has_signal = fragments.intensity > 0
    listing, first_of_listing = groups(fragments.parent, proteins)
    n_signals = np.bincount(listing, has_signal).astype(int)
    rank_of_listing, _ = groups(-n_signals, proteins[first_of_listing])
    rank = rank_of_listing[listing].astype(float)

    transition, first_of_transition = groups(fragments.parent, fragments.ion)  # one ion of one precursor
    best_rank, _ = extremes(transition, rank, len(first_of_transition))
    is_outranked = (fragments.ion != UNNAMED) & (rank > best_rank[transition])

    weakest, strongest = extremes(transition, np.where(has_signal, fragments.intensity, np.nan), len(best_rank))
    differs = (weakest < strongest)[transition]
    differs_clearly = (strongest > weakest * _SAME_PEAK_RATIO)[transition]
    tallies.count_dropped("repeat of another row", run_of_parent[fragments.parent[is_outranked & ~differs]])
    tallies.count_dropped("listed again under another protein", run_of_parent[fragments.parent[is_outranked & differs]])
    tallies.warn(
        "Some peptides have clearly different areas under different proteins. Those under one protein are "
        "stored; check that the same peak was picked for each.",
        run_of_parent[fragments.parent[is_outranked & differs_clearly]],
    )
    return ~is_outranked


def _find_mixed(as_written: Fragments, as_checked: Fragments, measurements: Precursors, tallies: Tallies) -> np.ndarray:
    """Return which measurements have two intensities for most of their ions: peaks, labels or isomers under one name.

    Raises InputError for a run in which that is common.
    """
    # A fragment that lost its name may still have a twin, so it goes by the name that was written.
    written_ion = np.array([*map(as_checked.names.index, as_written.names), UNNAMED])[as_written.ion]
    ion = np.where(as_checked.ion == UNNAMED, written_ion, as_checked.ion)
    transition, first = groups(as_written.parent, ion)
    if len(first) == len(transition):
        return np.zeros(len(measurements), bool)

    weakest, strongest = extremes(transition, as_written.intensity.astype(float), len(first))
    is_doubled = (weakest < strongest) & (ion[first] != UNNAMED)
    n_ions = np.bincount(as_written.parent[first], minlength=len(measurements))
    n_doubled = np.bincount(as_written.parent[first], is_doubled, len(measurements))

    run = measurements["run"]
    n_tolerated = np.maximum(_MAX_DOUBLED_SHARE * np.bincount(run, n_ions), _FEW_DOUBLED)
    is_refused = np.bincount(run, n_doubled) > n_tolerated
    if is_refused.any():
        raise InputError(
            f"{tallies[is_refused.argmax()].source}: most fragments of a run appear several times, with different "
            f"intensities. Several runs or labels probably share one name. {_EXPORT_MORE}"
        )
    is_mixed = n_doubled >= np.maximum(_MIXED_SHARE * n_ions, _MIXED_COUNT)
    tallies.count_dropped("several peaks under one name", run[is_mixed], measurements["n_rows"][is_mixed])
    tallies.warn(
        f"Some precursors have two intensities for most of their ions, and are left out. {_EXPORT_MORE}", run[is_mixed]
    )
    return is_mixed


def _sorted(fragments: Fragments) -> Fragments:
    """Return the fragments by parent, then by name. Repeats of an ion come strongest first, then by m/z."""
    key = fragments.parent.astype(np.int64) * (len(fragments.names) + 1) + (fragments.ion + 1)
    n_fragments = len(key)
    if (int(key.max(initial=0)) + 1) * n_fragments < 2**63:
        # Sorting values is several times quicker than argsort, so each key carries its position along.
        key, order = np.divmod(np.sort(key * n_fragments + np.arange(n_fragments)), max(n_fragments, 1))
    else:
        order = np.argsort(key)
        key = key[order]
    # Only the repeats need the slow sort by several keys.
    is_repeat = equals_previous(key)
    is_tied = is_repeat | np.roll(is_repeat, -1)
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort((fragments.mz[tied], -fragments.intensity[tied], key[is_tied]))]
    return fragments.take(order)


def _without_copies(
    fragments: Fragments, merged: MergedRows, row_of_fragment: np.ndarray, tallies: Tallies
) -> Fragments:
    """Return the sorted fragments without those that only repeat the one before, and count the repeated rows."""
    is_same_peak = equals_previous(fragments.mz) | (np.isnan(fragments.mz) & (fragments.ion != UNNAMED))
    is_copy = _follows_same_ion(fragments) & equals_previous(fragments.intensity) & is_same_peak
    run_of_parent = merged.measurements["run"]
    tallies.count_dropped("repeat of another row", run_of_parent[fragments.parent[is_copy]])

    # In a run without fragments, all rows of a measurement but its first are repeats.
    lacks_fragments = np.bincount(merged.rows["run"][row_of_fragment], minlength=merged.rows.n_runs) == 0
    n_repeats = np.where(lacks_fragments[run_of_parent], merged.measurements["n_rows"] - 1, 0)
    tallies.count_dropped("repeat of another row", run_of_parent, n_repeats)
    return fragments.take(~is_copy)


def _one_name_per_peak(fragments: Fragments, run_of_parent: np.ndarray, tallies: Tallies) -> Fragments:
    """Return the fragments with each peak only under its simplest name: without a loss, then of the lower charge."""
    complexities = [_LOSS_COMPLEXITY * bool(ion.loss) + ion.charge for ion in map(parse_ion, fragments.names)]
    complexity = np.array([*complexities, _UNNAMED_COMPLEXITY])[fragments.ion]
    by_peak = fragments.take(
        np.lexsort((fragments.ion, complexity, fragments.intensity, fragments.mz, fragments.parent))
    )
    is_second_name = equals_previous(by_peak.parent) & equals_previous(by_peak.mz) & equals_previous(by_peak.intensity)
    tallies.count_dropped("second name of one peak", run_of_parent[by_peak.parent[is_second_name]])
    return _sorted(by_peak.take(~is_second_name))


def _resolve_repeats(
    fragments: Fragments, is_repeat: np.ndarray, run_of_parent: np.ndarray, file_format: Format, tallies: Tallies
) -> Fragments:
    """Return the sorted fragments with each name once in a precursor.

    Of one peak's repeats, the strongest stays. Different peaks under one name all stay, and lose that name.
    """
    transition = np.cumsum(~is_repeat) - 1
    mz_from_strongest = np.abs(fragments.mz - fragments.mz[~is_repeat][transition])
    differs_without_mz = file_format.repeated_ion == "drop the name"
    is_far = np.where(np.isnan(mz_from_strongest), differs_without_mz, mz_from_strongest > _SAME_PEAK_MZ)
    is_other_peak = is_repeat & is_far
    is_surplus = is_repeat & ~is_far
    tallies.count_dropped("ion listed twice", run_of_parent[fragments.parent[is_surplus]])
    if not is_other_peak.any():
        return fragments.take(~is_surplus)

    is_ambiguous = np.bincount(transition, is_other_peak)[transition] > 0
    tallies.warn(
        "Some fragments share their name with another fragment of the same precursor. They count in the "
        "fragment sum, but have no ion name. If the export can include the loss type, add it.",
        run_of_parent[fragments.parent[is_ambiguous]],
    )
    fragments = replace(fragments, ion=np.where(is_ambiguous, UNNAMED, fragments.ion))
    return _sorted(fragments.take(~is_surplus))


def _follows_same_ion(fragments: Fragments) -> np.ndarray:
    return equals_previous(fragments.parent) & equals_previous(fragments.ion)
