"""Which ions identify a protein or a peptide reliably?"""

from ionrepo.queries.lookup import Protein, find_precursors
from ionrepo.queries.map_rules import MapOptions, protein_ions, seen_proteins
from ionrepo.queries.records import Record, records
from ionrepo.schema.errors import NotFoundError, listing, warn
from ionrepo.schema.session import Connection
from ionrepo.science.ion_maps import Candidate, choose, precursor_of, rank, why_not

COLUMNS = [
    *("protein", "protein_group", "sequence", "peptidoform", "charge", "channel", "ion"),
    *("precursor_mz", "fragment_mz", "n_runs", "n_experiments", "n_runs_precursor"),
    *("f1_mean", "f1_cv", "f1_n_runs", "f1_source", "f2_mean", "f2_cv", "p1_mean", "p1_cv"),
    *("rt_std", "rt_std_sd", "is_proteotypic", "role", "companion_of", "co_occurrence"),
]
_NO_FRAGMENTS = "its runs name no fragments (their upload's warning says what to export)"


def protein_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[Record]:
    proteins, problems = seen_proteins(db, typed, run_ids)
    rows = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not (chosen := options.choose(ions)):
            why = "it has only losses, unfragmented or modified ions; ask for those" if ions else _NO_FRAGMENTS
            problems.append(f"{protein.name} has no ion map: {why}.")
            continue
        _warn_of_weak_map(protein.name, chosen, options)
        _warn_of_f1(db, protein, _ions(chosen), run_ids)
        rows += [ion | {"protein": protein.name, "role": "target"} for ion in _ions(chosen)]
        if options.companions:
            rows += _companion_rows(db, protein, {ion["sequence"] for ion in ions}, run_ids, options)
    return [_public(row) for row in _unless_empty(rows, problems)]


def peptide_maps(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[Record]:
    """The best fragments of each of the peptides' precursors."""
    rows, problems = [], []
    for text in dict.fromkeys(typed):
        precursors = find_precursors(db, text)
        ions = records(
            db, "peptide_ions", precursors=precursors, runs=run_ids, intact_only=options.exclude_unfragmented
        )
        # A peptide that is asked for in a modified form, or was seen in no other, keeps that form.
        eligible = options.eligible(ions) or list(filter(options.admits_ion, ions))
        if not eligible:
            problems.append(f"{text} has no ion map: it was not seen with named fragments in the selected runs.")
        for candidate in sorted(rank(eligible, options.fragments), key=lambda own: -own.replication):
            if len(candidate.ions) < options.fragments:
                warn(f"{candidate.name} has only {len(candidate.ions)} eligible fragment(s).")
            rows += [ion | {"protein": ion["protein_group"], "role": "target"} for ion in candidate.ions]
    return [_public(row) for row in _unless_empty(rows, problems)]


def explanations(db: Connection, typed: list[str], run_ids: list[int], options: MapOptions) -> list[Record]:
    """A row per precursor of the proteins, saying why it is in the map or not."""
    proteins, problems = seen_proteins(db, typed, run_ids)
    rows = []
    for protein in proteins:
        ions = protein_ions(db, protein, run_ids, options)
        if not ions:
            problems.append(f"{protein.name} has no ion map: {_NO_FRAGMENTS}.")
        ranked = rank(options.eligible(ions), options.fragments)
        chosen = choose(ranked, options.peptides)
        reasons = [
            (own, f"chosen: place {chosen.index(own) + 1} of the map" if own in chosen else why_not(own, chosen))
            for own in sorted(ranked, key=lambda own: own not in chosen)
        ]
        known = {precursor_of(own.ions[0]) for own in ranked}
        for own in rank([ion for ion in ions if precursor_of(ion) not in known], options.fragments):
            is_modified = own.ions[0]["has_variable_modification"] and not options.modified
            reason = "has a variable modification" if is_modified else "has only losses and unfragmented precursor"
            reasons.append((own, reason))
        rows += [
            {
                "protein": protein.name,
                **{name: own.ions[0][name] for name in ("sequence", "peptidoform", "charge")},
                **{"channel": own.channel or None, "is_chosen": own in chosen, "is_proteotypic": own.is_proteotypic},
                **{"n_fragments": len(own.ions), "n_runs_mean": own.replication, "f2_cv_moderated": own.variation},
                "reason": reason,
            }
            for own, reason in reasons
        ]
    return _unless_empty(rows, problems)


def _ions(chosen: list[Candidate]) -> list[Record]:
    return [ion for candidate in chosen for ion in candidate.ions]


def _public(row: Record) -> Record:
    return {name: row.get(name) for name in COLUMNS} | {"channel": row["channel"] or None}


def _unless_empty(rows: list[Record], problems: list[str]) -> list[Record]:
    if not rows:
        raise NotFoundError("\n".join(problems))
    for problem in problems:
        warn(problem)
    return rows


def _warn_of_weak_map(name: str, chosen: list[Candidate], options: MapOptions) -> None:
    if not options.is_full(chosen):
        warn(
            f"{name} cannot fill a map of {options.peptides} peptides x {options.fragments} fragments: "
            f"it has {len({own.sequence for own in chosen})} eligible peptide(s) and {len(_ions(chosen))} fragment(s)."
        )
    if shared := list(dict.fromkeys(own.sequence for own in chosen if not own.is_proteotypic)):
        warn(f"{name}: these peptides of the map belong to other proteins too: {listing(shared)}.")


def _warn_of_f1(db: Connection, protein: Protein, ions: list[Record], run_ids: list[int]) -> None:
    if not (used := sorted({ion["f1_source"] for ion in ions if ion["f1_source"]})):
        return
    sources = db.execute(
        """SELECT software, instrument, count(DISTINCT experiment) FROM run
           WHERE id IN (SELECT run_id FROM peptide_amount WHERE group_id = ANY(%s) AND run_id = ANY(%s))
             AND n_fragments > 0 GROUP BY 1, 2""",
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
) -> list[Record]:
    from ionrepo.queries.companions import Companions

    found = Companions(db, run_ids, options).of(target, own_sequences)
    if len(found) < options.companions:
        warn(f"{target.name}: found only {len(found)} companion(s) with a full map in more than half of its runs.")
    return [
        ion | {"protein": own.name, "role": "companion", "companion_of": target.name, "co_occurrence": share}
        for own, chosen, share in found
        for ion in _ions(chosen)
    ]
