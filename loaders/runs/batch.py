"""The unit of work: whole runs side by side, as arrays with a run column. Texts are codes, with -1 for none."""

import hashlib
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.protein_names import Claim
from ionrepo.science.arrays.codes import decode, slices
from ionrepo.science.chemistry.fragment_check import UNNAMED
from ionrepo.science.chemistry.peptide_table import PeptideTable

KINDS = ("in_source", "intact", "precursor_loss")
INTACT = KINDS.index("intact")
KEY = ("run", "is_decoy", "kind", "peptide", "charge", "channel")  # of a precursor in a run
CONFIDENCE = ("global_q_value", "protein_q_value", "score", "search_pass")
MEASURED = (
    *("precursor_mz", "mass_error_ppm", "rt_min", "fwhm_min", "peak_width_min", "ion_mobility"),
    *("ms1_intensity", "precursor_quantity"),
)


@dataclass(frozen=True)
class Precursors:
    """Rows that each speak of a precursor in a run."""

    columns: dict[str, np.ndarray]
    n_runs: int
    peptides: PeptideTable  # what the column `peptide` points into; like the next two, in order
    channels: pa.Array
    protein_sets: pa.Array  # for `proteins`: accessions, sorted and joined by semicolons

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["run"])

    def take(self, which: np.ndarray) -> "Precursors":
        if which.dtype == bool and which.all():
            return self
        return replace(self, columns={name: values[which] for name, values in self.columns.items()})

    def assign(self, **columns: np.ndarray) -> "Precursors":
        return replace(self, columns=self.columns | columns)

    def key(self) -> list[np.ndarray]:
        return [self[name] for name in KEY]

    @property
    def is_target(self) -> np.ndarray:
        return ~self["is_decoy"] & (self["kind"] == INTACT)

    def count(self, is_counted: np.ndarray) -> np.ndarray:
        """How many such rows each run has."""
        return np.bincount(self["run"][is_counted], minlength=self.n_runs)


@dataclass(frozen=True)
class Fragments:
    names: list[str]
    parent: np.ndarray
    ion: np.ndarray  # a position in `names`, or UNNAMED
    intensity: np.ndarray  # 0 where an ion was looked for and not seen
    mz: np.ndarray

    def take(self, which: np.ndarray) -> "Fragments":
        if which.dtype == bool and which.all():
            return self
        return Fragments(self.names, self.parent[which], self.ion[which], self.intensity[which], self.mz[which])

    def of_parents(self, kept: np.ndarray, n_parents: int) -> "Fragments":
        """Those of the kept parents, which are numbered anew in the order given."""
        renumbered = np.full(n_parents, -1, np.int32)
        renumbered[kept] = np.arange(len(kept))
        own = replace(self, parent=renumbered[self.parent])
        own = own.take(own.parent >= 0)
        return own if (np.diff(kept) > 0).all() else own.take(np.argsort(own.parent, kind="stable"))

    def without_unnamed_spectra(self) -> "Fragments":
        """Of a spectrum with no names at all, only the sum is of use."""
        is_named = self.ion != UNNAMED
        return self if is_named.all() else self.take(np.bincount(self.parent, is_named)[self.parent] > 0)


@dataclass
class Tally:
    """What reading a run had to leave out, mend or doubt."""

    source: str
    dropped: Counter[str] = field(default_factory=Counter)
    mass_check: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


class Tallies(list[Tally]):
    """One per run. Each method takes the run of everything that it is to count."""

    def drop(self, reason: str, run: np.ndarray, repeats: np.ndarray | int = 1) -> None:
        for tally, count in self._counted(np.repeat(run, repeats)):
            tally.dropped[reason] += count

    def check(self, finding: str, run: np.ndarray) -> None:
        for tally, count in self._counted(run):
            tally.mass_check[finding] += count

    def warn(self, message: str, run: np.ndarray) -> None:
        for tally, _ in self._counted(run):
            tally.warnings.append(message)

    def _counted(self, run: np.ndarray) -> list[tuple[Tally, int]]:
        return [(self[number], count) for number, count in enumerate(np.bincount(run).tolist()) if count]


@dataclass(frozen=True)
class Claims:
    """What the runs say of their proteins."""

    distinct: list[Claim]
    run: np.ndarray  # in order; with the next, a pair for each claim that a run makes
    claim: np.ndarray

    def checksums(self, n_runs: int) -> list[int]:
        """One per run: equal for equal claims."""
        own = np.array([zlib.crc32(repr(tuple(claim)).encode()) for claim in self.distinct], np.int64)[self.claim]
        return [int(own[rows].sum()) for rows in slices(self.run, n_runs)]


@dataclass(frozen=True)
class Batch:
    precursors: Precursors  # in the order of KEY, each measurement once
    fragments: Fragments  # in the order of their precursors, then of their names
    details: pa.Array  # for the column `detail`
    claims: Claims
    tallies: Tallies

    def content_hashes(self) -> list[str]:
        """One per run: equal for equal content, whatever the file's row order, packing or encoding.

        Stored runs are recognized by it, so what it takes in must not change.
        """
        table, found = self.precursors, self.fragments
        texts = [
            pc.if_else(table["is_decoy"], "True", "False"),
            pa.array(KINDS).take(table["kind"]),
            table.peptides.proforma.take(table["peptide"]),
            pa.array(table["charge"]).cast(pa.string()),
            table.channels.take(table["channel"]),
            decode(table["proteins"], table.protein_sets).fill_null(""),
        ]
        numbers = np.column_stack([table[name].astype("<f4") for name in (*MEASURED, "q_value", "fragment_sum")])
        ions = decode(found.ion, pa.array(found.names, pa.string())).fill_null("?")
        hashes = []
        for rows in slices(table["run"], table.n_runs):
            peaks = slice(*np.searchsorted(found.parent, np.array([rows.start, rows.stop], found.parent.dtype)))
            digest = hashlib.sha256()
            for text in texts:
                digest.update(_lines(text[rows]))
            for values in (numbers[rows], found.intensity[peaks], found.mz[peaks]):
                digest.update(np.where(np.isnan(values), -1, values).astype("<f4", copy=False).data)
            digest.update((found.parent[peaks].astype("<i8") - rows.start).data)
            digest.update(_lines(ions[peaks]))
            hashes.append(digest.hexdigest())
        return hashes


def _lines(texts: pa.Array) -> memoryview:
    return memoryview(pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "\n")[0].as_buffer())
