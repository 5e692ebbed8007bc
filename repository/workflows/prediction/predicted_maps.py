"""Completing ion maps with predicted peptides. Their rows have none of the measured columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from ionrepo.queries.exports.entries import Entry
from ionrepo.queries.ions.ionmap import LeadingMapColumns, MapIon, peptide_maps, protein_maps
from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.prediction.protein_sequences import StoredProtein, stored_proteins, unshared_peptides
from ionrepo.queries.selection.lookup import UnconfidentError, require_known
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import NotFoundError, warn
from ionrepo.schema.runtime.messages import task
from ionrepo.science.chemistry.digestion import Placement, digest, with_fixed
from ionrepo.science.chemistry.modifications import unimod
from ionrepo.science.prediction.ladders import Precursor
from ionrepo.science.prediction.model import Model
from ionrepo.workflows.prediction.predicted_spectra import confident_entries, typed_entries, with_predictions

_USUAL_CHARGES = [2, 3]
_SHORTEST_PEPTIDE = 7
_LONGEST_PEPTIDE = 25
_SHORTEST_ION = 3  # shorter ones are common to many peptides
_CARBAMIDOMETHYL_UNIMOD_ID = 4


@dataclass(kw_only=True)
class _PredictionColumns(LeadingMapColumns):
    is_predicted: bool = False
    f2_predicted: float | None = None
    rt_std_predicted: float | None = None
    confidence: float | None = None
    confidence_holds_for: str | None = None


@dataclass(kw_only=True)
class CompletedIon(MapIon, _PredictionColumns):
    """A row of a map that may hold predictions. Their columns come before the theoretical m/z, which end any map."""


class PredictedMaps:
    """Ion maps of the selected runs, with predictions where those have too few peptides."""

    def __init__(
        self, db: Connection, run_ids: list[int], options: MapOptions, model: Callable[[], Model], min_confidence: float
    ) -> None:
        """`model` is called at most once, and only if a prediction is needed, as it may have to train one."""
        self._db = db
        self._run_ids = run_ids
        self._options = options
        self._model = cache(model)
        self._min_confidence = min_confidence

    def of_proteins(self, typed: list[str]) -> list[CompletedIon]:
        """Return a row per ion: for each protein its measured map, its predicted peptides, and its companions."""
        rows = []
        for name in dict.fromkeys(typed):
            rows += self._of_protein(name)
        self._require_some(rows)
        return rows

    def of_peptides(self, typed: list[str]) -> list[CompletedIon]:
        """Return a row per ion: for each peptide its measured map, or else its confident predictions."""
        rows = []
        for peptide in dict.fromkeys(typed):
            measured = self._measured(peptide_maps, peptide)
            rows += measured
            if not measured:
                for entry in self._confidently_predicted(typed_entries([peptide], _USUAL_CHARGES)):
                    rows += self._predicted_rows(entry, group=None)
        self._require_some(rows)
        return rows

    def _of_protein(self, typed: str) -> list[CompletedIon]:
        folded_names = require_known(self._db, typed)
        measured = self._measured(protein_maps, typed)
        targets = [row for row in measured if row.role == "target"]
        companions = [row for row in measured if row.role != "target"]
        proteins = stored_proteins(self._db, folded_names, self._run_ids)
        groups = [row.protein for row in targets if row.protein] or [protein.accession for protein in proteins]
        rows = []
        for group in dict.fromkeys(groups):
            measured_of_group = [row for row in targets if row.protein == group]
            members = [protein for protein in proteins if protein.accession in group.split(";")]
            rows += measured_of_group
            rows += self._additions(group, members, mapped_sequences={row.sequence for row in measured_of_group})
        return rows + companions

    def _measured(self, maps_of: Callable[..., list[MapIon]], typed: str) -> list[CompletedIon]:
        """Return the measured map of a protein or a peptide; no rows if it has none."""
        try:
            return [CompletedIon(**vars(row)) for row in maps_of(self._db, [typed], self._run_ids, self._options)]
        except UnconfidentError as error:
            warn(error.message)
        except NotFoundError:
            pass  # that it was not seen goes without saying
        return []

    def _additions(self, group: str, members: list[StoredProtein], mapped_sequences: set[str]) -> list[CompletedIon]:
        """Return predictions for the peptides that a map lacks: first those identified, then chemically stable ones."""
        n_wanted = self._options.peptides - len(mapped_sequences)
        if n_wanted <= 0:
            return []
        identified = {precursor for member in members for precursor in member.identified}
        precursors = {(peptide, charge) for peptide, charge in identified if not peptide.has_variable_modification}
        precursors |= self._tryptic_precursors(group, members)
        entries = [
            Entry(peptide, charge, peaks=[])
            for peptide, charge in precursors
            if peptide.sequence not in mapped_sequences
        ]
        entries.sort(key=lambda entry: entry.name)  # a prediction's last digits depend on its place in the batch

        def preference(entry: Entry) -> tuple[bool, bool, float, str]:
            is_new = (entry.peptide, entry.charge) not in identified
            is_unstable = "M" in entry.peptide.sequence or entry.peptide.sequence.startswith("Q")
            return is_new, is_unstable, -round(entry.confidence or 0, 4), entry.name

        best_by_sequence: dict[str, Entry] = {}
        for entry in sorted(self._confidently_predicted(entries), key=preference):
            best_by_sequence.setdefault(entry.peptide.sequence, entry)
        chosen = list(best_by_sequence.values())[:n_wanted]
        if len(chosen) < n_wanted:
            warn(
                f"{group} has only {len(chosen)} more peptide(s) of its own at a confidence of {self._min_confidence}."
            )
        return [row for entry in chosen for row in self._predicted_rows(entry, group)]

    def _tryptic_precursors(self, group: str, members: list[StoredProtein]) -> set[Precursor]:
        """Return the group's proteotypic tryptic peptides, alkylated, at charge 2; with a histidine, also at 3."""
        sequences = [member.sequence for member in members if member.sequence]
        if not sequences:
            warn(f"{group} has no sequence to predict new peptides from. Load its FASTA with {task('reference_load')}.")
            return set()
        no_missed_cleavages = 0
        tryptic = digest(sequences[:1], "trypsin", no_missed_cleavages, _SHORTEST_PEPTIDE, _LONGEST_PEPTIDE)
        alkylation = Placement(modification=unimod(_CARBAMIDOMETHYL_UNIMOD_ID), terminus="", residues="C")
        precursors = set()
        for sequence in unshared_peptides(self._db, list(tryptic.sequences()), members):
            peptide = with_fixed(sequence, [alkylation])
            precursors.add((peptide, 2))
            if "H" in sequence:
                precursors.add((peptide, 3))
        return precursors

    def _confidently_predicted(self, entries: list[Entry]) -> list[Entry]:
        if not entries:
            return []
        return confident_entries(with_predictions(self._model(), entries, lambda *_: None), self._min_confidence)

    def _predicted_rows(self, entry: Entry, group: str | None) -> list[CompletedIon]:
        """Return a row for each of a predicted spectrum's strongest ions."""
        total_intensity = sum(peak.intensity for peak in entry.peaks)
        specific_peaks = [peak for peak in entry.peaks if peak.ion.ordinal >= _SHORTEST_ION]
        strongest_first = sorted(specific_peaks, key=lambda peak: -peak.intensity)
        return [
            CompletedIon(
                protein=group,
                protein_group=group,
                sequence=entry.peptide.sequence,
                peptidoform=entry.peptide.proforma,
                charge=entry.charge,
                ion=peak.ion.name,
                precursor_mz=entry.mz,
                fragment_mz=peak.mz,
                theoretical_precursor_mz=entry.mz,
                theoretical_fragment_mz=peak.mz,
                is_proteotypic=True if group else None,
                is_predicted=True,
                f2_predicted=peak.intensity / total_intensity,
                rt_std_predicted=entry.rt,
                confidence=entry.confidence,
                confidence_holds_for=entry.confidence_holds_for,
            )
            for peak in strongest_first[: self._options.fragments]
        ]

    def _require_some(self, rows: list[CompletedIon]) -> None:
        if not rows:
            raise NotFoundError(
                f"There is neither a measured map nor a prediction of confidence {self._min_confidence}."
            )
