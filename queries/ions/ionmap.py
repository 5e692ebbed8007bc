"""Which ions identify a protein or a peptide reliably?"""

from dataclasses import dataclass, replace
from typing import Literal

from ionrepo.queries.assays.swaps import Swaps
from ionrepo.queries.ions.disagreements import warn_of_patterns, warn_of_scales
from ionrepo.queries.ions.map_rules import MapOptions, protein_ions, seen_proteins, unless_empty
from ionrepo.queries.results.records import Record, pooled_ions
from ionrepo.queries.selection.lookup import Protein, find_precursors, why_no_peptides, why_unconfident
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.peptidoforms import Peptidoform, is_isotope_label, parse
from ionrepo.science.ions.ion_maps import Candidate, PooledIon, choose, precursor_of, rank, why_not

_UNLABELLED = ("", "l", "light")
_NO_FRAGMENTS = "its runs name no fragments (their upload's warning says what to export)"


@dataclass(kw_only=True)
class MapIon:
    """A row of an ion map. Its fields are the answer's columns, in order."""

    protein: str | None
    protein_group: str | None
    sequence: str
    peptidoform: str
    charge: int
    channel: str | None = None
    ion: str
    precursor_mz: float | None
    fragment_mz: float | None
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
    """Each protein's ion map, followed by those of its companions."""
    proteins, problems = seen_proteins(db, typed, run_ids, skip_unknown=skip_unknown)
    rows, swaps = [], swaps or Swaps()
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not (chosen := swaps.applied(proposed := options.choose(ions), ions, options)):
            all_dropped = f"All peptides of {protein.name} are dropped."
            problems.append(all_dropped if proposed else why_no_map(db, protein, run_ids, ions))
            continue
        _warn_of_weak_map(protein.name, proposed, chosen, options)
        _warn_of_f1(db, protein, _ions(chosen), run_ids)
        warn_of_patterns(db, _ions(chosen), run_ids)
        rows += [map_ion(ion, protein.name) for ion in _ions(chosen)]
        if options.companions:
            rows += _companion_rows(db, protein, {ion.sequence for ion in ions}, run_ids, options)
    if rows:
        swaps.require_all_applied(only_warn=skip_unknown)
    if warn_of_times:
        warn_of_scales((row.peptidoform, row.rt_scale) for row in rows)
    return unless_empty(rows, problems)


def peptide_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[MapIon]:
    """The best fragments of each of the peptides' precursors."""
    rows, problems = [], []
    for text in dict.fromkeys(typed):
        precursors = find_precursors(db, text)
        ions = pooled_ions(
            db, "ions/peptide_ions", precursors=precursors, runs=run_ids, intact_only=options.exclude_unfragmented
        )
        # A peptide that is asked for in a modified form, or was seen in no other, keeps that form.
        eligible = options.eligible(ions) or list(filter(options.admits_ion, ions))
        if not eligible:
            unseen = f"{text} has no ion map: it was not seen with named fragments in the selected runs."
            problems.append(why_unconfident(db, text, precursors, run_ids) or unseen)
        for candidate in sorted(rank(eligible, options.fragments), key=lambda own: -own.replication):
            if len(candidate.ions) < options.fragments:
                warn(f"{candidate.name} has only {len(candidate.ions)} eligible fragment(s).")
            rows += [map_ion(ion, ion.protein_group) for ion in candidate.ions]
        warn_of_patterns(db, eligible, run_ids)
    warn_of_scales((row.peptidoform, row.rt_scale) for row in rows)
    return unless_empty(rows, problems)


def explanations(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[Record]:
    """A row per precursor of the proteins, saying why it is in the map or not."""
    proteins, problems = seen_proteins(db, typed, run_ids)
    rows = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not ions:
            problems.append(why_no_map(db, protein, run_ids, ions))
        chosen, explained = reasons(ions, options)
        rows += [
            {
                "protein": protein.name,
                **{"sequence": own.sequence, "peptidoform": own.ions[0].peptidoform, "charge": own.ions[0].charge},
                **{"channel": own.channel or None, "is_chosen": own in chosen, "is_proteotypic": own.is_proteotypic},
                **{"n_fragments": len(own.ions), "n_runs_mean": own.replication, "f2_cv_moderated": own.f2_cv},
                **{"reason": reason, "peptide_sd": own.ions[0].peptide_sd, "p1_cv": own.ions[0].p1_cv},
                "intensity_mean": own.intensity,
            }
            for own, reason in explained
        ]
    return unless_empty(rows, problems)


def reasons(ions: list[PooledIon], options: MapOptions) -> tuple[list[Candidate], list[tuple[Candidate, str]]]:
    """The precursors of a protein's map, and all of its precursors with why each is in the map or not."""
    ranked = rank(options.eligible(ions), options.fragments)
    chosen = choose(ranked, options.peptides)
    explained = [
        (own, f"chosen: place {chosen.index(own) + 1} of the map" if own in chosen else why_not(own, chosen))
        for own in sorted(ranked, key=lambda own: own not in chosen)
    ]
    known = {precursor_of(own.ions[0]) for own in ranked}
    others = [ion for ion in ions if precursor_of(ion) not in known]
    # Of a precursor that has usable ions, only those describe it.
    usable = {precursor_of(ion) for ion in others if options.admits_ion(ion)}
    others = [ion for ion in others if options.admits_ion(ion) or precursor_of(ion) not in usable]
    for own in rank(others, options.fragments):
        is_modified = own.ions[0].has_variable_modification and not options.modified
        reason = "has a variable modification" if is_modified else "has only losses and unfragmented precursor"
        explained.append((own, reason))
    return chosen, explained


def why_no_map(db: Connection, protein: Protein, run_ids: list[int], ions: list[PooledIon]) -> str:
    why = "it has only losses, unfragmented or modified ions; ask for those" if ions else _NO_FRAGMENTS
    return why_no_peptides(db, protein, run_ids) or f"{protein.name} has no ion map: {why}."


def _ions(chosen: list[Candidate]) -> list[PooledIon]:
    return [ion for candidate in chosen for ion in candidate.ions]


def map_ion(ion: PooledIon, protein: str | None) -> MapIon:
    """A pooled ion as a row of a map. An m/z that no run reported is the theoretical one."""
    shown = {name: value for name, value in ion._asdict().items() if name in MapIon.__dataclass_fields__}
    shown["channel"] = ion.channel or None
    if None in (ion.fragment_mz, ion.precursor_mz) and (peptide := with_known_masses(ion)):
        shown["fragment_mz"] = ion.fragment_mz or parse_ion(ion.ion).mz(peptide)
        shown["precursor_mz"] = ion.precursor_mz or mz(peptide.mass, ion.charge)
    return MapIon(protein=protein, **shown)


def with_known_masses(ion: PooledIon) -> Peptidoform | None:
    """The ion's peptide, unless it has an unknown modification, or may have a label that it does not show."""
    peptide = parse(ion.peptidoform)
    shows_label = any(is_isotope_label(entry) for _, entry in peptide.modifications)
    return peptide if peptide.has_known_masses and (shows_label or ion.channel.lower() in _UNLABELLED) else None


def _warn_of_weak_map(name: str, proposed: list[Candidate], chosen: list[Candidate], options: MapOptions) -> None:
    if chosen == proposed and not options.is_full(chosen):
        alone = ", from measurements alone," if options.predict else ""
        warn(
            f"{name} cannot fill{alone} a map of {options.peptides} peptides x {options.fragments} fragments: "
            f"it has {len({own.sequence for own in chosen})} eligible peptide(s) and {len(_ions(chosen))} fragment(s)."
        )
    if shared := list(dict.fromkeys(own.sequence for own in chosen if not own.is_proteotypic)):
        warn(f"{name}: these peptides of the map belong to other proteins too: {listing(shared)}.")


def _warn_of_f1(db: Connection, protein: Protein, ions: list[PooledIon], run_ids: list[int]) -> None:
    if not (used := sorted({ion.f1_source for ion in ions if ion.f1_source})):
        return
    sources = db.execute(
        """SELECT software, instrument, count(DISTINCT experiment) FROM run
           WHERE id = ANY(ARRAY(SELECT DISTINCT run_id FROM peptide_amount WHERE group_id = ANY(%s)))
             AND id + 0 = ANY(%s::int[]) AND n_fragments > 0 GROUP BY 1, 2""",
        [protein.group_ids, run_ids],
    ).fetchall()
    if len(sources) > 1:
        warn(
            f"{protein.name}: f1 cannot be pooled across instruments or software, so it is from "
            f"{listing(used)} alone. Choose with --instrument or --software."
        )
    if any(instrument is None and n_experiments > 1 for _, instrument, n_experiments in sources):
        warn(
            f"{protein.name}: f1 may pool experiments with no recorded instrument; it is valid only if they share one."
        )


def _companion_rows(
    db: Connection, target: Protein, own_sequences: set[str], run_ids: list[int], options: MapOptions
) -> list[MapIon]:
    from ionrepo.queries.ions.companions import Companions

    found = Companions(db, run_ids, options).of(target, own_sequences)
    if len(found) < options.companions:
        warn(f"{target.name}: found only {len(found)} companion(s) with a full map in more than half of its runs.")
    return [
        replace(map_ion(ion, own.name), role="companion", companion_of=target.name, co_occurrence=share)
        for own, chosen, share in found
        for ion in _ions(chosen)
    ]
