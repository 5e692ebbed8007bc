"""Completing ion maps with predicted peptides, which hold none of the measured columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from ionrepo.queries.exports.entries import Entry
from ionrepo.queries.ions.ionmap import LeadingMapColumns, MapIon, peptide_maps, protein_maps
from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.lookup import UnconfidentError, require_known
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, warn
from ionrepo.science.chemistry.digestion import Placement, digest, with_fixed
from ionrepo.science.chemistry.modifications import unimod
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.prediction.model import Model
from ionrepo.workflows.prediction.predicted_spectra import typed_entries, with_predictions

_CHARGES = [2, 3]
_SHORTEST, _LONGEST = 7, 25
_SHORTEST_ION = 3  # shorter ones are common to many peptides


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
    def __init__(
        self, db: Connection, run_ids: list[int], options: MapOptions, model: Callable[[], Model], min_confidence: float
    ) -> None:
        self._db, self._run_ids, self._options = db, run_ids, options
        self._model, self._min_confidence = cache(model), min_confidence

    def of_proteins(self, typed: list[str]) -> list[CompletedIon]:
        rows: list[CompletedIon] = []
        for text in dict.fromkeys(typed):
            names = require_known(self._db, text)
            measured = self._measured(protein_maps, text)
            targets = [row for row in measured if row.role == "target"]
            proteins = records(self._db, "prediction/protein_sequences", names=names, runs=self._run_ids)
            groups = dict.fromkeys(row.protein for row in targets if row.protein) or dict.fromkeys(
                own["accession"] for own in proteins
            )
            for group in groups:
                own = [row for row in targets if row.protein == group]
                members = [protein for protein in proteins if protein["accession"] in group.split(";")]
                rows += own + self._additions(group, members, {row.sequence for row in own})
            rows += [row for row in measured if row.role != "target"]
        return self._required(rows)

    def of_peptides(self, typed: list[str]) -> list[CompletedIon]:
        rows = []
        for text in dict.fromkeys(typed):
            rows += self._measured(peptide_maps, text) or [
                row for entry in self._confident(typed_entries([text], _CHARGES)) for row in self._rows(entry, None)
            ]
        return self._required(rows)

    def _measured(self, question: Callable[..., list[MapIon]], text: str) -> list[CompletedIon]:
        try:
            return [CompletedIon(**vars(row)) for row in question(self._db, [text], self._run_ids, self._options)]
        except NotFoundError as error:
            if isinstance(error, UnconfidentError):  # that it was not seen goes without saying
                warn(error.message)
            return []

    def _additions(self, group: str, members: list[Record], taken: set[str]) -> list[CompletedIon]:
        """Predict the peptides that a map lacks: first those seen without fragments, then chemically stable ones."""
        if (n_wanted := self._options.peptides - len(taken)) <= 0:
            return []
        seen = {(parse(text), int(charge)) for own in members for text, charge in own["precursors"]}
        wanted = {(peptide, charge) for peptide, charge in seen if not peptide.has_variable_modification}
        if sequences := [own["sequence"] for own in members if own["sequence"]]:
            cut, fixed = digest(sequences[:1], "trypsin", 0, _SHORTEST, _LONGEST), [Placement(unimod(4), "", "C")]
            wanted |= {
                (with_fixed(own, fixed), charge)
                for own in self._proteotypic(list(cut.sequences()), members)
                for charge in (2, 2 + ("H" in own))
            }
        else:
            warn(f"{group} has no sequence to predict new peptides from. Load its FASTA with `ionrepo reference load`.")
        ranked = sorted(
            self._confident(
                [Entry(peptide, charge, []) for peptide, charge in wanted if peptide.sequence not in taken]
            ),
            key=lambda own: (
                (own.peptide, own.charge) not in seen,
                "M" in own.peptide.sequence or own.peptide.sequence[0] == "Q",
                *(-round(own.confidence or 0, 4), own.name),
            ),
        )
        best: dict[str, Entry] = {}
        for entry in ranked:
            best.setdefault(entry.peptide.sequence, entry)
        if len(best) < n_wanted:
            warn(f"{group} has only {len(best)} more peptide(s) of its own at a confidence of {self._min_confidence}.")
        return [row for entry in list(best.values())[:n_wanted] for row in self._rows(entry, group)]

    def _proteotypic(self, peptides: list[str], members: list[Record]) -> list[str]:
        """Keep the peptides that no other stored sequence of the organism has."""
        return column(
            self._db,
            """WITH others AS MATERIALIZED (
                   SELECT string_agg(replace(sequence, 'I', 'L'), ' ') AS text FROM protein
                   WHERE accession <> ALL(%s) AND sequence <> ALL(%s) AND coalesce(taxon_id = %s, true))
               SELECT peptide FROM unnest(%s::text[]) peptide, others
               WHERE coalesce(position(replace(peptide, 'I', 'L') IN text), 0) = 0""",
            [
                *([own["accession"] for own in members], [own["sequence"] or "" for own in members]),
                *(members[0]["taxon_id"], peptides),
            ],
        )

    def _confident(self, entries: list[Entry]) -> list[Entry]:
        predicted = with_predictions(self._model(), entries, lambda *_: None) if entries else []
        return [entry for entry in predicted if entry.peaks and (entry.confidence or 0) >= self._min_confidence]

    def _rows(self, entry: Entry, group: str | None) -> list[CompletedIon]:
        total = sum(peak.intensity for peak in entry.peaks)
        peaks = sorted(
            (peak for peak in entry.peaks if peak.ion.ordinal >= _SHORTEST_ION), key=lambda own: -own.intensity
        )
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
                f2_predicted=peak.intensity / total,
                rt_std_predicted=entry.rt,
                confidence=entry.confidence,
                confidence_holds_for=entry.confidence_holds_for,
            )
            for peak in peaks[: self._options.fragments]
        ]

    def _required(self, rows: list[CompletedIon]) -> list[CompletedIon]:
        if not rows:
            raise NotFoundError(
                f"There is neither a measured map nor a prediction of confidence {self._min_confidence}."
            )
        return rows
