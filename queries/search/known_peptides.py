"""What the repository knows of peptides, for a search: which there are, their patterns and their times."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionrepo.queries.ions.replicates import replicates
from ionrepo.queries.prediction.training_spectra import reference_examples
from ionrepo.queries.results.records import records
from ionrepo.queries.retention.consensus_times import consensus_times
from ionrepo.schema.connection.session import Connection
from ionrepo.science.chemistry.fragment_ions import Ion, parse_ion
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.ions.patterns import find_patterns
from ionrepo.science.prediction.ladders import to_ladder

_BATCH = 1000
_SAMPLE = 200  # observations of a run


@dataclass(frozen=True)
class KnownPeptides:
    db: Connection
    run_ids: list[int]
    library_ids: list[int]

    def proteins(self) -> dict[str, str | None]:
        """Every peptidoform, with its proteins."""
        rows = records(self.db, "search/known_peptides", runs=self.run_ids, libraries=self.library_ids)
        return {row["peptidoform"]: row["proteins"] for row in rows}

    def ladders(self, peptidoforms: list[str]) -> dict[tuple[str, int], list[np.ndarray]]:
        """Each precursor's measured spectra as ladders: the mean of each of its patterns, and its reference spectra."""
        rows = self.db.execute(
            "SELECT precursor_id, peptidoform, charge FROM named_precursor WHERE peptidoform = ANY(%s)", [peptidoforms]
        )
        precursors, found = {row[0]: row[1:] for row in rows}, defaultdict(list)
        ions, ids = self._ions(), list(precursors)
        for start in range(0, len(ids), _BATCH):
            for own in replicates(self.db, ids[start : start + _BATCH], self.run_ids):
                key, patterns = precursors[own.precursor_id], find_patterns(own.spectra)
                spectra = np.nan_to_num(own.spectra)
                spectra /= np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-30)
                members = [patterns.member_of == number for number in range(len(patterns.centres))]
                for is_member in members or [np.ones(len(spectra), bool)]:
                    summed = spectra[is_member].sum(axis=0)
                    found[key].append(
                        to_ladder(len(parse(key[0]).sequence), map(ions.__getitem__, own.ion_ids), summed)
                    )
            for example in reference_examples(self.db, self.library_ids, ids[start : start + _BATCH]):
                found[example.peptide.proforma, example.charge].append(example.ladder)
        return {
            key: usable for key, own in found.items() if (usable := [one for one in own if np.count_nonzero(one) > 2])
        }

    def times(self, peptidoforms: list[str]) -> dict[str, float]:
        return consensus_times(self.db, peptidoforms, self.run_ids)

    def stored_spectra(self, peptidoforms: list[str]) -> Iterator[tuple[int, str, int, np.ndarray]]:
        """A sample of the single spectra that each run has of these: its id, the peptidoform, charge and ladder."""
        ions = self._ions()
        for row in records(
            self.db, "search/stored_spectra", runs=self.run_ids, peptidoforms=peptidoforms, most=_SAMPLE
        ):
            named = {ions[ion]: own for ion, own in zip(row["ion_ids"], row["intensities"], strict=True) if ion in ions}
            ladder = to_ladder(len(parse(row["peptidoform"]).sequence), named, named.values())
            yield row["run_id"], row["peptidoform"], row["charge"], ladder

    def run_names(self) -> dict[int, str]:
        return dict(self.db.execute("SELECT id, name FROM run WHERE id = ANY(%s)", [self.run_ids]).fetchall())

    def _ions(self) -> dict[int, Ion]:
        return {number: parse_ion(name) for number, name in self.db.execute("SELECT id, name FROM ion WHERE id > 0")}
