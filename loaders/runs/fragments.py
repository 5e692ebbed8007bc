"""The runs' fragments: each name checked against its m/z, and each ion of a precursor once."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs import identity
from ionrepo.loaders.runs.batch import Fragments, Precursors, Tallies
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.arrays.codes import encode, equals_previous, extremes, groups, recode
from ionrepo.science.chemistry.fragment_check import UNNAMED, Spectra, check_fragments
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.mass_check import LOOSE_DA

_MOST_TWICE = 0.4  # of a run's ions; unnamed losses explain far fewer
_EXPORT_MORE = "Export the file name, the modified sequence, the label, the precursor's m/z and the loss type too."
_SAME_PEAK_MZ = 0.05  # a library can list one ion twice, with slightly different measured m/z
_SAME_PEAK_RATIO = 1.1  # two integrations of one peak differ by less


def collect_fragments(
    table: pa.Table, rows: Precursors, owner: np.ndarray, merged: Precursors, kind: Format, tallies: Tallies
) -> tuple[Fragments, np.ndarray]:
    """Those of `rows`, whose lists are in `table`; and which measurements turn out to be several under one name.

    `owner` gives each row's measurement in `merged`.
    """
    row_of = np.full(len(table), -1, np.int32)
    row_of[rows["position"]] = np.arange(len(rows))
    row = np.repeat(row_of, pc.list_value_length(table["intensities"]).fill_null(0).to_numpy())
    ion, names = encode(pc.list_flatten(table["ions"]))
    intensity, mz = (pc.list_flatten(table[name]) for name in ("intensities", "mzs"))
    found = Fragments(names.to_pylist(), row, ion, intensity.fill_null(0).to_numpy(), mz.to_numpy()).take(row >= 0)
    row = found.parent
    written = replace(found, parent=owner.astype(np.int32)[row])
    found, run = _with_checked_names(written, merged, kind, tallies), merged["run"]
    as_listed, is_used = found, np.ones(len(row), bool)
    if kind.repeated_ion != "refuse" and (rows["proteins"] != rows["proteins"][merged["first"]][owner]).any():
        is_used = _is_under_one_protein(found, rows["proteins"][row], run, tallies)
    is_mixed = np.zeros(len(merged), bool)
    if kind.repeated_ion == "drop the name":
        is_mixed = _mixed_precursors(written.take(is_used), found.take(is_used), merged, tallies)
    found = _sorted(found.take(is_used & ~is_mixed[found.parent]))

    is_copy = _follows_same_ion(found) & equals_previous(found.intensity)
    is_copy &= equals_previous(found.mz) | (np.isnan(found.mz) & (found.ion != UNNAMED))
    has_none = np.bincount(rows["run"][row], minlength=rows.n_runs) == 0
    repeats = np.repeat(run, np.where(has_none[run], merged["n_rows"] - 1, 0))
    tallies.drop("repeat of another row", np.append(run[found.parent[is_copy]], repeats))
    found = found.take(~is_copy)
    if kind.has_shared_peaks:
        found = _one_name_per_peak(found, run, tallies)

    is_repeat = _follows_same_ion(found) & (found.ion != UNNAMED)
    if not is_repeat.any():
        return found, is_mixed
    if kind.repeated_ion == "refuse":
        parent, code = found.parent[is_repeat][0], found.ion[is_repeat][0]
        first, second, *_ = rows["row"][row[(as_listed.parent == parent) & (as_listed.ion == code)]]
        raise InputError(
            f"{tallies[run[parent]].source}, rows {first} and {second}, column 'ion': {found.names[code]} of one "
            "precursor and run has two intensities. Give different runs different names, and different ions their "
            "loss and charge."
        )
    return _resolve_repeats(found, is_repeat, run, kind, tallies), is_mixed


def _mixed_precursors(written: Fragments, checked: Fragments, merged: Precursors, tallies: Tallies) -> np.ndarray:
    """Those with two intensities for most of their ions: peaks, labels or isomers under one name."""
    is_mixed, run = np.zeros(len(merged), bool), merged["run"]
    as_written = np.array([*map(checked.names.index, written.names), UNNAMED])[written.ion]
    name = np.where(checked.ion == UNNAMED, as_written, checked.ion)  # one that lost its name may still have a twin
    ion, first = groups(written.parent, name)
    if len(first) == len(ion):
        return is_mixed
    low, high = extremes(ion, written.intensity.astype(float), len(first))
    parent, is_twice = written.parent[first], (low < high) & (name[first] != UNNAMED)
    n_all, n_twice = (np.bincount(parent, weights, len(merged)) for weights in (None, is_twice))
    in_run = [np.bincount(run, own) for own in (n_all, n_twice)]
    if (is_hopeless := in_run[1] > np.maximum(_MOST_TWICE * in_run[0], 3)).any():
        raise InputError(
            f"{tallies[is_hopeless.argmax()].source}: most fragments of a run appear several times, with different "
            f"intensities. Several runs or labels probably share one name. {_EXPORT_MORE}"
        )
    is_mixed = n_twice >= np.maximum(2 / 3 * n_all, 2)
    tallies.drop("several peaks under one name", run[is_mixed], merged["n_rows"][is_mixed])
    tallies.warn(
        f"Some precursors have two intensities for most of their ions, and are left out. {_EXPORT_MORE}", run[is_mixed]
    )
    return is_mixed


def sums(found: Fragments, peptide_length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per parent: the intensity of all its fragments, and of those as long as the peptide."""
    ordinal = np.array([*(parse_ion(name).ordinal for name in found.names), 0], np.int16)[found.ion]
    whole = found.take(ordinal == peptide_length[found.parent])
    total, unfragmented = (np.bincount(own.parent, own.intensity, len(peptide_length)) for own in (found, whole))
    return total.astype(float), unfragmented.astype(float)


def _with_checked_names(found: Fragments, merged: Precursors, kind: Format, tallies: Tallies) -> Fragments:
    if not found.names or np.isnan(found.mz).all():
        return found
    # A channel's label is often not written, and then only a precursor m/z that fits shows that none is missing.
    is_labelled = pc.not_equal(merged.channels, "").to_numpy(zero_copy_only=False)[merged["channel"]]
    is_checked = merged.is_target & (~is_labelled | (np.abs(merged["mass_error"]) <= LOOSE_DA))
    spectra = Spectra(merged["peptide"], is_checked, merged["mass_error"])
    ion, names = check_fragments(
        merged.peptides, spectra, found.parent, found.ion, found.names, found.mz, is_measured=kind.has_rival_matches
    )
    if ion is found.ion:
        return found
    changed = np.flatnonzero((ion != found.ion) & (found.intensity > 0))
    run = merged["run"][found.parent[changed]]
    tallies.check(identity.RENAMED, run[ion[changed] != UNNAMED])
    tallies.check(identity.UNNAMED, run[ion[changed] == UNNAMED])
    ion, in_order = recode(ion, list(names))
    return replace(found, names=in_order.to_pylist(), ion=ion)


def _is_under_one_protein(found: Fragments, listing: np.ndarray, run: np.ndarray, tallies: Tallies) -> np.ndarray:
    """Which fragments count. A shared peptide is listed under each of its proteins, and perhaps integrated for each.

    The listing with the most signals wins, and then that of the first accession.
    """
    own, listings = groups(found.parent, listing)
    rank = groups(-np.bincount(own, found.intensity > 0).astype(int), listing[listings])[0][own].astype(float)
    ion, first = groups(found.parent, found.ion)
    is_again = (found.ion != UNNAMED) & (rank > extremes(ion, rank, len(first))[0][ion])
    low, high = extremes(ion, np.where(found.intensity > 0, found.intensity, np.nan), len(first))
    tallies.drop("repeat of another row", run[found.parent[is_again & ~(low < high)[ion]]])
    tallies.drop("listed again under another protein", run[found.parent[is_again & (low < high)[ion]]])
    tallies.warn(
        "Some peptides have clearly different areas under different proteins. Those under one protein are "
        "stored; check that the same peak was picked for each.",
        run[found.parent[is_again & (high > low * _SAME_PEAK_RATIO)[ion]]],
    )
    return ~is_again


def _sorted(found: Fragments) -> Fragments:
    """By parent, then by name. Repeats of an ion come strongest first; only they need a sort by several keys."""
    key = found.parent.astype(np.int64) * (len(found.names) + 1) + (found.ion + 1)
    if (int(key.max(initial=0)) + 1) * len(key) < 2**63:  # sorting values is several times quicker than argsort
        key, order = np.divmod(np.sort(key * len(key) + np.arange(len(key))), max(len(key), 1))
    else:
        key = key[order := np.argsort(key)]
    is_repeat = equals_previous(key)
    is_tied = is_repeat | np.roll(is_repeat, -1)
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort((found.mz[tied], -found.intensity[tied], key[is_tied]))]
    return found.take(order)


def _one_name_per_peak(found: Fragments, run: np.ndarray, tallies: Tallies) -> Fragments:
    """The simplest name stays: no loss before a loss, then the lower charge."""
    ions = [parse_ion(name) for name in found.names]
    complexity = np.array([*(100 * bool(ion.loss) + ion.charge for ion in ions), 1000])[found.ion]
    ordered = found.take(np.lexsort((found.ion, complexity, found.intensity, found.mz, found.parent)))
    is_again = equals_previous(ordered.parent) & equals_previous(ordered.mz) & equals_previous(ordered.intensity)
    tallies.drop("second name of one peak", run[ordered.parent[is_again]])
    return _sorted(ordered.take(~is_again))


def _resolve_repeats(
    found: Fragments, is_repeat: np.ndarray, run: np.ndarray, kind: Format, tallies: Tallies
) -> Fragments:
    label = np.cumsum(~is_repeat) - 1
    distance = np.abs(found.mz - found.mz[~is_repeat][label])  # from the strongest of its name
    is_other_peak = is_repeat & np.where(
        np.isnan(distance), kind.repeated_ion == "drop the name", distance > _SAME_PEAK_MZ
    )
    is_surplus = is_repeat & ~is_other_peak
    tallies.drop("ion listed twice", run[found.parent[is_surplus]])
    if not is_other_peak.any():
        return found.take(~is_surplus)
    is_ambiguous = np.bincount(label, is_other_peak)[label] > 0
    tallies.warn(
        "Some fragments share their name with another fragment of the same precursor. They count in the "
        "fragment sum, but have no ion name. If the export can include the loss type, add it.",
        run[found.parent[is_ambiguous]],
    )
    return _sorted(replace(found, ion=np.where(is_ambiguous, UNNAMED, found.ion)).take(~is_surplus))


def _follows_same_ion(found: Fragments) -> np.ndarray:
    return equals_previous(found.parent) & equals_previous(found.ion)
