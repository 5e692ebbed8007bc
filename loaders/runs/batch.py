"""A batch, which is the unit of work: whole runs side by side, as arrays with a run column.

A run is known by its position in the batch. A text is held as a code, which is its position in an array of distinct
texts, with -1 for none.
"""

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

# What the column `kind` points into. A match that is not of the intact peptide is called a side match.
MATCH_KINDS = ("in_source", "intact", "precursor_loss")
INTACT = MATCH_KINDS.index("intact")

KEY_COLUMNS = ("run", "is_decoy", "kind", "peptide", "charge", "channel")  # together they name a precursor in a run
CONFIDENCE_COLUMNS = ("global_q_value", "protein_q_value", "score", "search_pass")
MEASURED_COLUMNS = (
    "precursor_mz",
    "mass_error_ppm",
    "rt_min",
    "fwhm_min",
    "peak_width_min",
    "ion_mobility",
    "ms1_intensity",
    "precursor_quantity",
)


@dataclass(frozen=True)
class Precursors:
    """A table whose rows each describe a precursor in a run. `table["charge"]` gives a column, as an array.

    It always has KEY_COLUMNS and `proteins`. The other columns depend on the step that made it; `Batch` lists those
    of assembled runs. The three arrays of texts are sorted, so codes are in the order of their texts.
    """

    columns: dict[str, np.ndarray]
    n_runs: int
    peptides: PeptideTable  # what the column `peptide` points into
    channels: pa.Array  # what `channel` points into; "" stands for no label
    protein_sets: pa.Array  # what `proteins` points into: accessions, sorted and joined by semicolons

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __len__(self) -> int:
        return len(self["run"])

    def take(self, which: np.ndarray) -> "Precursors":
        """Return the rows that a mask or an array of positions selects."""
        if which.dtype == bool and which.all():
            return self
        return replace(self, columns={name: values[which] for name, values in self.columns.items()})

    def assign(self, **columns: np.ndarray) -> "Precursors":
        """Return a table with these columns added or replaced. It shares the other arrays with this one."""
        return replace(self, columns=self.columns | columns)

    def key(self) -> list[np.ndarray]:
        """Return the arrays of KEY_COLUMNS."""
        return [self[name] for name in KEY_COLUMNS]

    @property
    def is_target(self) -> np.ndarray:
        """For each row, whether it is neither a decoy nor a side match."""
        return ~self["is_decoy"] & (self["kind"] == INTACT)

    @property
    def listed_proteins(self) -> np.ndarray:
        """For each row, the code of the proteins that the search listed, even where a FASTA has replaced them."""
        return self.columns.get("listed", self["proteins"])

    def count(self, is_counted: np.ndarray) -> np.ndarray:
        """Return, for each run, how many of its rows the mask selects."""
        return np.bincount(self["run"][is_counted], minlength=self.n_runs)


@dataclass(frozen=True)
class Fragments:
    """The fragment ions of a table of precursors. Each array has an entry per fragment."""

    names: list[str]  # the distinct ion names, in mzPAF
    parent: np.ndarray  # the row of its precursor
    ion: np.ndarray  # a position in `names`, or UNNAMED
    intensity: np.ndarray  # 0 where an ion was looked for and not seen
    mz: np.ndarray  # as reported; NaN where the file has none

    def take(self, which: np.ndarray) -> "Fragments":
        """Return the fragments that a mask or an array of positions selects."""
        if which.dtype == bool and which.all():
            return self
        return Fragments(
            names=self.names,
            parent=self.parent[which],
            ion=self.ion[which],
            intensity=self.intensity[which],
            mz=self.mz[which],
        )

    def of_parents(self, parents: np.ndarray, n_parents: int) -> "Fragments":
        """Return the fragments that go with `precursors.take(parents)`, where `precursors` has `n_parents` rows."""
        new_number = np.full(n_parents, -1, np.int32)
        new_number[parents] = np.arange(len(parents))
        fragments = replace(self, parent=new_number[self.parent])
        fragments = fragments.take(fragments.parent >= 0)
        is_in_order = (np.diff(parents) > 0).all()
        if is_in_order:
            return fragments
        return fragments.take(np.argsort(fragments.parent, kind="stable"))

    def without_unnamed_spectra(self) -> "Fragments":
        """Return the fragments of the precursors that have a named one. Of the others, only the sum is of use."""
        is_named = self.ion != UNNAMED
        if is_named.all():
            return self
        n_named = np.bincount(self.parent, is_named)
        return self.take(n_named[self.parent] > 0)


@dataclass
class Tally:
    """What was left out, mended or doubted while one run was read. It is stored with the run."""

    source: str  # the run's file, as messages name it
    dropped: Counter[str] = field(default_factory=Counter)  # how much was left out, by reason
    mass_check: Counter[str] = field(default_factory=Counter)  # how often the check of masses made each finding
    warnings: list[str] = field(default_factory=list)


class Tallies(list[Tally]):
    """The tally of each run of a batch. In each method, `run` holds the run of every item that is concerned."""

    def count_dropped(self, reason: str, run: np.ndarray, n_rows: np.ndarray | int = 1) -> None:
        """Count items as left out for this reason. `n_rows` says how many of the file's rows each stands for."""
        for tally, count in self._with_counts(np.repeat(run, n_rows)):
            tally.dropped[reason] += count

    def count_finding(self, finding: str, run: np.ndarray) -> None:
        """Count items under this finding of the check of masses."""
        for tally, count in self._with_counts(run):
            tally.mass_check[finding] += count

    def warn(self, message: str, run: np.ndarray) -> None:
        """Add the warning once to each run that occurs."""
        for tally, _ in self._with_counts(run):
            tally.warnings.append(message)

    def _with_counts(self, run: np.ndarray) -> list[tuple[Tally, int]]:
        """Return the tally of each run that occurs, and how often it does."""
        return [(self[number], count) for number, count in enumerate(np.bincount(run).tolist()) if count]


@dataclass(frozen=True)
class Claims:
    """The names that runs give their proteins.

    A claim is one such statement, as in "P02768 has the gene ALB". Files can be wrong, so the repository records
    which runs make each claim, and a name goes when the last of them does. It has nothing to do with locks.
    """

    distinct: list[Claim]
    # These two have an entry for each claim that a run makes, in the order of the runs.
    run: np.ndarray
    claim: np.ndarray  # a position in `distinct`

    def checksums(self, n_runs: int) -> list[int]:
        """Return a number for each run, which is equal for runs that make the same claims."""
        checksum_of_claim = np.array([zlib.crc32(repr(tuple(claim)).encode()) for claim in self.distinct], np.int64)
        checksums = checksum_of_claim[self.claim]
        return [int(checksums[of_run].sum()) for of_run in slices(self.run, n_runs)]


@dataclass(frozen=True)
class Batch:
    """All that was measured in some runs of one format.

    `precursors` holds each measurement once, sorted by KEY_COLUMNS. Beside those, it has MEASURED_COLUMNS,
    CONFIDENCE_COLUMNS, `proteins`, `detail`, `q_value`, `fragment_sum`, `unfragmented_sum`, and `quantity`, which is
    the intensity that amounts are made from. What was not measured is NaN.
    """

    precursors: Precursors
    fragments: Fragments  # in the order of their precursors, then of their names
    details: pa.Array  # what the column `detail` points into
    claims: Claims
    tallies: Tallies

    def content_hashes(self) -> list[str]:
        """Return a SHA-256 for each run, which does not depend on the file's row order, packing or encoding.

        Stored runs are recognized by it, so what it takes in must not change.
        """
        precursors = self.precursors
        fragments = self.fragments
        text_columns = [
            pc.if_else(precursors["is_decoy"], "True", "False"),
            pa.array(MATCH_KINDS).take(precursors["kind"]),
            precursors.peptides.proforma.take(precursors["peptide"]),
            pa.array(precursors["charge"]).cast(pa.string()),
            precursors.channels.take(precursors["channel"]),
            decode(precursors["proteins"], precursors.protein_sets).fill_null(""),
        ]
        number_columns = (*MEASURED_COLUMNS, "q_value", "fragment_sum")
        numbers = np.column_stack([precursors[name].astype("<f4") for name in number_columns])
        ion_names = decode(fragments.ion, pa.array(fragments.names, pa.string())).fill_null("?")

        hashes = []
        for rows in slices(precursors["run"], precursors.n_runs):
            bounds = np.array([rows.start, rows.stop], fragments.parent.dtype)
            first_peak, end_peak = np.searchsorted(fragments.parent, bounds)
            peaks = slice(first_peak, end_peak)
            digest = hashlib.sha256()
            for texts in text_columns:
                digest.update(_as_lines(texts[rows]))
            for values in (numbers[rows], fragments.intensity[peaks], fragments.mz[peaks]):
                digest.update(np.where(np.isnan(values), -1, values).astype("<f4", copy=False).data)
            digest.update((fragments.parent[peaks].astype("<i8") - rows.start).data)
            digest.update(_as_lines(ion_names[peaks]))
            hashes.append(digest.hexdigest())
        return hashes


def _as_lines(texts: pa.Array) -> memoryview:
    """Return the bytes of the texts, joined by line feeds."""
    one_list = pa.ListArray.from_arrays([0, len(texts)], texts)
    return memoryview(pc.binary_join(one_list, "\n")[0].as_buffer())
