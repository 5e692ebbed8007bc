"""A run's fragments as flat arrays, with each ion of a precursor once."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format
from ionrepo.schema.errors import InputError
from ionrepo.science.ions import parse_ion

UNNAMED = -1
_MOST_REPEATS = 0.3  # of a run's fragments; unnamed losses explain far fewer
_SAME_PEAK_MZ = 0.05  # a library can list one ion twice, with slightly different measured m/z


@dataclass(frozen=True)
class Fragments:
    """Sorted by parent, then by name."""

    names: list[str]
    parent: np.ndarray
    ion: np.ndarray  # a position in `names`, or UNNAMED
    intensity: np.ndarray  # 0 where an ion was looked for and not seen
    mz: np.ndarray

    def take(self, which: np.ndarray) -> "Fragments":
        return Fragments(self.names, self.parent[which], self.ion[which], self.intensity[which], self.mz[which])

    def sorted(self) -> "Fragments":
        """Repeats of an ion come strongest first. Only they need the slower sort by several keys."""
        key = self.parent.astype(np.int64) * (len(self.names) + 1) + self.ion
        order = np.argsort(key)
        is_repeat = _equals_previous(key[order])
        is_tied = is_repeat | np.roll(is_repeat, -1)
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort((self.mz[tied], -self.intensity[tied], key[tied]))]
        return self.take(order)

    def ion_names(self) -> list[str]:
        return np.array([*self.names, "?"], object)[self.ion].tolist()

    def sums(self, peptide_length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per parent: the intensity of all its fragments, and of those as long as the peptide."""
        ordinal = np.array([*(parse_ion(name).ordinal for name in self.names), 0])[self.ion]
        is_whole = ordinal == peptide_length[self.parent]
        n_parents = len(peptide_length)
        return (
            np.bincount(self.parent, self.intensity, n_parents).astype(float),
            np.bincount(self.parent, self.intensity * is_whole, n_parents).astype(float),
        )

    def of_parents(self, kept: np.ndarray, n_parents: int) -> "Fragments":
        """Those of the kept parents, which are numbered anew in the order given."""
        renumbered = np.full(n_parents, -1)
        renumbered[kept] = np.arange(len(kept))
        parent = renumbered[self.parent]
        order = np.argsort(parent, kind="stable")
        return replace(self, parent=parent).take(order[parent[order] >= 0])

    def without_unnamed_spectra(self) -> "Fragments":
        """Of a spectrum with no names at all, only the sum is of use."""
        return self.take(np.bincount(self.parent, self.ion != UNNAMED)[self.parent] > 0)


def collect_fragments(
    lists: pa.Table, owner: np.ndarray, rows: np.ndarray, source: str, kind: Format, dropped: Counter[str]
) -> tuple[Fragments, list[str]]:
    """`owner` and `rows` give each table row's measurement, and its number in the file."""
    counts = pc.list_value_length(lists["intensities"]).fill_null(0).to_numpy()
    codes, names = pd.factorize(pc.list_flatten(lists["ions"]).to_pandas(), sort=True)
    found = Fragments(
        names.tolist(),
        np.repeat(owner, counts),
        codes,
        np.nan_to_num(pc.list_flatten(lists["intensities"]).to_numpy()),
        pc.list_flatten(lists["mzs"]).to_numpy(),
    ).sorted()

    is_copy = _follows_same_ion(found) & _equals_previous(found.intensity)
    is_copy &= _equals_previous(found.mz) | (np.isnan(found.mz) & (found.ion != UNNAMED))
    dropped["repeat of another row"] += int(is_copy.sum()) + (
        0 if counts.any() else len(owner) - len(set(owner.tolist()))
    )
    found = found.take(~is_copy)
    if kind.has_shared_peaks:
        found = _one_name_per_peak(found, dropped)

    is_repeat = _follows_same_ion(found) & (found.ion != UNNAMED)
    if not is_repeat.any():
        return found, []
    if kind.repeated_ion == "refuse":
        parent, ion = found.parent[is_repeat][0], found.ion[is_repeat][0]
        first, second, *_ = np.repeat(rows, counts)[(np.repeat(owner, counts) == parent) & (codes == ion)]
        raise InputError(
            f"{source}, rows {first} and {second}, column 'ion': {found.names[ion]} of one precursor and run has "
            "two intensities. Give different runs different names, and different ions their loss and charge."
        )
    if kind.repeated_ion == "drop the name" and is_repeat.sum() > max(_MOST_REPEATS * len(is_repeat), 3):
        raise InputError(
            f"{source}: most fragments of a run appear several times, with different intensities. Several runs or "
            "labels probably share one name; export the file name, the label and the loss type too."
        )
    return _resolve_repeats(found, is_repeat, kind, dropped)


def _one_name_per_peak(found: Fragments, dropped: Counter[str]) -> Fragments:
    """The simplest name stays: no loss before a loss, then the lower charge."""
    ions = [parse_ion(name) for name in found.names]
    complexity = np.array([*(100 * bool(ion.loss) + ion.charge for ion in ions), 1000])[found.ion]
    ordered = found.take(np.lexsort((found.ion, complexity, found.intensity, found.mz, found.parent)))
    is_again = _equals_previous(ordered.parent) & _equals_previous(ordered.mz) & _equals_previous(ordered.intensity)
    dropped["second name of one peak"] += int(is_again.sum())
    return ordered.take(~is_again).sorted()


def _resolve_repeats(
    found: Fragments, is_repeat: np.ndarray, kind: Format, dropped: Counter[str]
) -> tuple[Fragments, list[str]]:
    label = np.cumsum(~is_repeat) - 1
    distance = np.abs(found.mz - found.mz[~is_repeat][label])  # from the strongest of its name
    is_other_peak = is_repeat & np.where(
        np.isnan(distance), kind.repeated_ion == "drop the name", distance > _SAME_PEAK_MZ
    )
    is_ambiguous = np.bincount(label, is_other_peak)[label] > 0
    is_surplus = is_repeat & ~is_other_peak
    dropped["ion listed twice"] += int(is_surplus.sum())
    found = replace(found, ion=np.where(is_ambiguous, UNNAMED, found.ion)).take(~is_surplus).sorted()
    warning = (
        "Some fragments share their name with another fragment of the same precursor. They count in the "
        "fragment sum, but have no ion name. If the export can include the loss type, add it."
    )
    return found, [warning] if is_ambiguous.any() else []


def _equals_previous(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(min(len(values), 1), bool), values[1:] == values[:-1]])


def _follows_same_ion(found: Fragments) -> np.ndarray:
    return _equals_previous(found.parent) & _equals_previous(found.ion)
