"""What the repository knows of peptides, for a search: which there are, their spectra and their times."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionrepo.queries.ions.replicates import replicates
from ionrepo.queries.prediction.training_spectra import library_examples
from ionrepo.queries.results.records import records
from ionrepo.queries.retention.consensus_times import consensus_times
from ionrepo.schema.connection.session import Connection
from ionrepo.science.chemistry.fragment_ions import Ion, parse_ion
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.ions.patterns import find_patterns
from ionrepo.science.prediction.ladders import to_ladder
from ionrepo.science.search.copies import StoredSpectrum

_PRECURSORS_AT_ONCE = 1000
_FEWEST_IONS = 3  # for a spectrum to be compared with
_SAMPLED_SPECTRA = 200  # of a run


@dataclass(frozen=True)
class KnownPeptides:
    """The runs and libraries that may help a search."""

    db: Connection
    run_ids: list[int]
    library_ids: list[int]

    def proteins(self) -> dict[str, str | None]:
        """Return every peptidoform, with its proteins' accessions joined by semicolons, or None if it has none."""
        rows = records(self.db, "search/known_peptides", runs=self.run_ids, libraries=self.library_ids)
        return {row["peptidoform"]: row["proteins"] for row in rows}

    def ladders(self, peptidoforms: list[str]) -> dict[tuple[str, int], list[np.ndarray]]:
        """Return the measured spectra by peptidoform and charge: the mean of each pattern, and the libraries'."""
        rows = self.db.execute(
            "SELECT precursor_id, peptidoform, charge FROM named_precursor WHERE peptidoform = ANY(%s)", [peptidoforms]
        )
        precursors = {precursor_id: (peptidoform, charge) for precursor_id, peptidoform, charge in rows}
        precursor_ids = list(precursors)
        ions_by_id = self._ions_by_id()
        ladders = defaultdict(list)

        def add(peptidoform: str, charge: int, ladder: np.ndarray) -> None:
            if np.count_nonzero(ladder) >= _FEWEST_IONS:
                ladders[peptidoform, charge].append(ladder)

        for start in range(0, len(precursor_ids), _PRECURSORS_AT_ONCE):
            batch = precursor_ids[start : start + _PRECURSORS_AT_ONCE]
            for measured in replicates(self.db, batch, self.run_ids):
                peptidoform, charge = precursors[measured.precursor_id]
                ions = [ions_by_id[ion_id] for ion_id in measured.ion_ids]
                for intensities in _pattern_sums(measured.spectra):
                    add(peptidoform, charge, to_ladder(len(parse_peptide(peptidoform).sequence), ions, intensities))
            for _, example in library_examples(self.db, self.library_ids, precursor_ids=batch):
                add(example.peptide.proforma, example.charge, example.ladder)
        return dict(ladders)

    def times(self, peptidoforms: list[str]) -> dict[str, float]:
        """Return the consensus standardized time of each of these peptidoforms that has one."""
        return consensus_times(self.db, peptidoforms, self.run_ids)

    def stored_spectra(self, peptidoforms: list[str]) -> Iterator[StoredSpectrum]:
        """Yield a sample of the single spectra that each run has of these peptidoforms."""
        ions_by_id = self._ions_by_id()
        rows = records(
            self.db, "search/stored_spectra", runs=self.run_ids, peptidoforms=peptidoforms, most=_SAMPLED_SPECTRA
        )
        for row in rows:
            peaks = zip(row["ion_ids"], row["intensities"], strict=True)
            by_ion = {ions_by_id[ion_id]: intensity for ion_id, intensity in peaks if ion_id in ions_by_id}
            yield StoredSpectrum(
                run_id=row["run_id"],
                peptidoform=row["peptidoform"],
                charge=row["charge"],
                ladder=to_ladder(len(parse_peptide(row["peptidoform"]).sequence), by_ion, by_ion.values()),
            )

    def run_names(self) -> dict[int, str]:
        """Return the runs' names, by id."""
        return dict(self.db.execute("SELECT id, name FROM run WHERE id = ANY(%s)", [self.run_ids]).fetchall())

    def _ions_by_id(self) -> dict[int, Ion]:
        return {ion_id: parse_ion(name) for ion_id, name in self.db.execute("SELECT id, name FROM ion WHERE id > 0")}


def _pattern_sums(spectra: np.ndarray) -> list[np.ndarray]:
    """Return the sum of each pattern's spectra, or of all if they have no pattern. Each spectrum weighs the same."""
    patterns = find_patterns(spectra)
    unit_spectra = np.nan_to_num(spectra)
    unit_spectra /= np.maximum(np.linalg.norm(unit_spectra, axis=1, keepdims=True), 1e-30)
    memberships = [patterns.member_of == pattern for pattern in range(len(patterns.centres))]
    if not memberships:
        memberships = [np.ones(len(spectra), bool)]
    return [unit_spectra[is_member].sum(axis=0) for is_member in memberships]
