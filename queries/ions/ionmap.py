"""Which ions identify a protein or a peptide reliably?

The `ionmap` command prints these rows without loading pandas, so neither this module nor its imports may use it.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ionrepo.queries.assays.swaps import Swaps
from ionrepo.queries.ions.disagreements import warn_of_f1_sources, warn_of_patterns, warn_of_scales
from ionrepo.queries.ions.map_rules import MapOptions, protein_ions, seen_proteins, unless_empty
from ionrepo.queries.ions.theoretical_mz import theoretical_fragment_mz, theoretical_precursor_mz, with_known_masses
from ionrepo.queries.results.records import Record, pooled_ions
from ionrepo.queries.selection.lookup import Protein, find_precursors, why_no_peptides, why_unconfident
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.ions.ion_maps import (
    Candidate,
    PooledIon,
    choose_candidates,
    precursor_of,
    rank_candidates,
    why_not,
)


@dataclass(kw_only=True)
class LeadingMapColumns:
    """The columns with which a row of any ion map starts, in order. Those of predictions follow, if it has any."""

    protein: str | None
    protein_group: str | None
    sequence: str
    peptidoform: str
    charge: int
    channel: str | None = None
    ion: str
    precursor_mz: float | None  # as the runs reported it, and theoretical only if none did
    fragment_mz: float | None  # likewise
    n_runs: int = 0
    n_experiments: int = 0
    n_runs_precursor: int = 0
    f1_mean: float | None = None
    f1_cv: float | None = None
    f1_n_runs: int = 0
    f1_source: str | None = None
    f2_mean: float | None = None
    f2_cv: float | None = None
    p1_mean: float | None = None
    p1_cv: float | None = None
    rt_std: float | None = None
    rt_std_sd: float | None = None
    is_proteotypic: bool | None
    role: Literal["target", "companion"] = "target"
    companion_of: str | None = None
    co_occurrence: float | None = None
    rt_scale: str | None = None


@dataclass(kw_only=True)
class MapIon(LeadingMapColumns):
    """A row of an ion map. Its fields are the answer's columns, and it ends with the m/z that the exports write."""

    # Both are None where the peptide's masses are in doubt.
    theoretical_precursor_mz: float | None = None
    theoretical_fragment_mz: float | None = None


class ExplainedMap(NamedTuple):
    """A protein's ion map, with the reasons for its choice."""

    chosen: list[Candidate]
    reasons: dict[Candidate, str]  # why each of the protein's precursors is in the map or not; the chosen come first


def protein_maps(
    db: Connection,
    typed: list[str],
    run_ids: list[int],
    options: MapOptions,
    swaps: Swaps | None = None,
    *,
    skip_unknown: bool = False,
    warn_of_times: bool = True,
) -> list[MapIon]:
    """Return each protein's ion map, followed by those of its companions.

    A protein without a map gets a warning, and if none has a map, that is refused. `skip_unknown` only warns of
    unknown proteins and swaps. `warn_of_times` warns of times on different scales.
    """
    swaps = swaps or Swaps()
    proteins, problems = seen_proteins(db, typed, run_ids, skip_unknown=skip_unknown)
    rows = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        proposed = options.choose(ions)
        chosen = swaps.applied(proposed, ions, options)
        if not chosen:
            all_dropped = f"All peptides of {protein.name} are dropped."
            problems.append(all_dropped if proposed else why_no_map(db, protein, run_ids, ions))
            continue
        chosen_ions = _ions_of(chosen)
        if chosen == proposed:  # a map that the user changed has the size that they want
            _warn_unless_full(protein, chosen, options)
        _warn_of_shared_peptides(protein, chosen)
        warn_of_f1_sources(db, protein, chosen_ions, run_ids)
        warn_of_patterns(db, chosen_ions, run_ids)
        rows += [map_ion(ion, protein.name) for ion in chosen_ions]
        if options.companions:
            rows += _companion_rows(db, protein, {ion.sequence for ion in ions}, run_ids, options)
    if rows:
        swaps.require_all_applied(only_warn=skip_unknown)
    if warn_of_times:
        warn_of_scales((row.peptidoform, row.rt_scale) for row in rows)
    return unless_empty(rows, problems)


def peptide_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[MapIon]:
    """Return the best fragments of each of the peptides' precursors, the most replicated precursor first."""
    rows = []
    problems = []
    for peptide in dict.fromkeys(typed):
        precursor_ids = find_precursors(db, peptide)
        ions = pooled_ions(
            db, "ions/peptide_ions", precursors=precursor_ids, runs=run_ids, intact_only=options.exclude_unfragmented
        )
        # A peptide that is asked for in a modified form, or was seen in no other, keeps that form.
        eligible = options.eligible(ions) or list(filter(options.admits_ion, ions))
        if not eligible:
            unseen = f"{peptide} has no ion map: it was not seen with named fragments in the selected runs."
            problems.append(why_unconfident(db, peptide, precursor_ids, run_ids) or unseen)
        ranked = rank_candidates(eligible, options.fragments)
        for candidate in sorted(ranked, key=lambda candidate: -candidate.replication):
            if len(candidate.ions) < options.fragments:
                warn(f"{candidate.name} has only {len(candidate.ions)} eligible fragment(s).")
            rows += [map_ion(ion, ion.protein_group) for ion in candidate.ions]
        warn_of_patterns(db, eligible, run_ids)
    warn_of_scales((row.peptidoform, row.rt_scale) for row in rows)
    return unless_empty(rows, problems)


def explanations(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[Record]:
    """Return a row for each precursor of the proteins, with its merits and the `reason` why it `is_chosen` or not."""
    proteins, problems = seen_proteins(db, typed, run_ids)
    rows = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not ions:
            problems.append(why_no_map(db, protein, run_ids, ions))
        explained = explained_map(ions, options)
        for candidate, reason in explained.reasons.items():
            best_ion = candidate.ions[0]
            rows.append(
                {
                    "protein": protein.name,
                    "sequence": candidate.sequence,
                    "peptidoform": best_ion.peptidoform,
                    "charge": best_ion.charge,
                    "channel": candidate.channel or None,
                    "is_chosen": candidate in explained.chosen,
                    "is_proteotypic": candidate.is_proteotypic,
                    "n_fragments": len(candidate.ions),
                    "n_runs_mean": candidate.replication,
                    "f2_cv_moderated": candidate.f2_cv,
                    "reason": reason,
                    "peptide_sd": best_ion.peptide_sd,
                    "p1_cv": best_ion.p1_cv,
                    "intensity_mean": candidate.intensity,
                }
            )
    return unless_empty(rows, problems)


def explained_map(ions: list[PooledIon], options: MapOptions) -> ExplainedMap:
    """Return the map that a protein's ions make, and why each of its precursors is in it or not."""
    ranked = rank_candidates(options.eligible(ions), options.fragments)
    chosen = choose_candidates(ranked, options.peptides)
    reasons = {candidate: f"chosen: place {place} of the map" for place, candidate in enumerate(chosen, 1)}
    reasons |= {candidate: why_not(candidate, chosen) for candidate in ranked if candidate not in chosen}
    eligible_precursors = {precursor_of(candidate.ions[0]) for candidate in ranked}
    ineligible_ions = [ion for ion in ions if precursor_of(ion) not in eligible_precursors]
    return ExplainedMap(chosen=chosen, reasons=reasons | _why_ineligible(ineligible_ions, options))


def _why_ineligible(ions: list[PooledIon], options: MapOptions) -> dict[Candidate, str]:
    """Return the precursors of these ions, none of which is eligible, each with the rule that bars it."""
    # A precursor that has fragments of an admitted kind is described by those alone.
    with_admitted_ions = {precursor_of(ion) for ion in ions if options.admits_ion(ion)}
    describing = [ion for ion in ions if options.admits_ion(ion) or precursor_of(ion) not in with_admitted_ions]
    reasons = {}
    for candidate in rank_candidates(describing, options.fragments):
        if candidate.ions[0].has_variable_modification and not options.modified:
            reasons[candidate] = "has a variable modification"
        else:
            reasons[candidate] = "has only losses and unfragmented precursor"
    return reasons


def why_no_map(db: Connection, protein: Protein, run_ids: list[int], ions: list[PooledIon]) -> str:
    """Return a message that says why a protein has no map. `ions` are all that it has."""
    if ions:
        cause = "it has only losses, unfragmented or modified ions; ask for those"
    else:
        cause = "its runs name no fragments (their upload's warning says what to export)"
    return why_no_peptides(db, protein, run_ids) or f"{protein.name} has no ion map: {cause}."


def map_ion(ion: PooledIon, protein: str | None) -> MapIon:
    """Return a pooled ion as a row of this protein's map."""
    columns = {name: value for name, value in ion._asdict().items() if name in MapIon.__dataclass_fields__}
    columns["channel"] = ion.channel or None
    if ion.fragment_mz is None or ion.precursor_mz is None:
        peptide = with_known_masses(ion.peptidoform, ion.channel)
        if peptide:
            columns["fragment_mz"] = ion.fragment_mz or parse_ion(ion.ion).mz(peptide)
            columns["precursor_mz"] = ion.precursor_mz or mz(peptide.mass, ion.charge)
    precursor_mz = theoretical_precursor_mz(ion.peptidoform, ion.charge, ion.channel, reported_mz=ion.precursor_mz)
    if precursor_mz is not None:
        columns["theoretical_precursor_mz"] = precursor_mz
        columns["theoretical_fragment_mz"] = theoretical_fragment_mz(ion.peptidoform, ion.ion)
    return MapIon(protein=protein, **columns)


def _ions_of(candidates: list[Candidate]) -> list[PooledIon]:
    return [ion for candidate in candidates for ion in candidate.ions]


def _warn_unless_full(protein: Protein, chosen: list[Candidate], options: MapOptions) -> None:
    if options.is_full(chosen):
        return
    alone = ", from measurements alone," if options.predict else ""
    n_peptides = len({candidate.sequence for candidate in chosen})
    warn(
        f"{protein.name} cannot fill{alone} a map of {options.peptides} peptides x {options.fragments} fragments: "
        f"it has {n_peptides} eligible peptide(s) and {len(_ions_of(chosen))} fragment(s)."
    )


def _warn_of_shared_peptides(protein: Protein, chosen: list[Candidate]) -> None:
    shared = dict.fromkeys(candidate.sequence for candidate in chosen if not candidate.is_proteotypic)
    if shared:
        warn(f"{protein.name}: these peptides of the map belong to other proteins too: {listing(shared)}.")


def _companion_rows(
    db: Connection, target: Protein, target_sequences: set[str], run_ids: list[int], options: MapOptions
) -> list[MapIon]:
    from ionrepo.queries.ions.companions import Companions  # only a map with companions waits for NumPy and Arrow

    companions = Companions(db, run_ids, options).of(target, target_sequences)
    if len(companions) < options.companions:
        warn(f"{target.name}: found only {len(companions)} companion(s) with a full map in more than half of its runs.")
    rows = []
    for companion in companions:
        for ion in _ions_of(companion.chosen):
            row = map_ion(ion, companion.protein.name)
            rows.append(replace(row, role="companion", companion_of=target.name, co_occurrence=companion.co_occurrence))
    return rows
