"""Carrying out an upload's plans: a transaction per run, or per sample where its fractions are summed."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

from psycopg.types.json import Jsonb

from ionrepo.loaders import alignment, fractions, storage
from ionrepo.loaders.copying import send
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.metadata import Terms
from ionrepo.loaders.planning import Plan, Verdict, judge_all
from ionrepo.loaders.reference import sequences
from ionrepo.loaders.reference.load import record_file
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.schema.session import Connection, writing
from ionrepo.science.chromatography import criteria_flags

_VERSION = version("ionrepo")


def save(
    db: Connection, plans: list[Plan], terms: Terms, settings: Settings, replace: bool, progress: Progress
) -> tuple[list[Verdict], list[list[str]]]:
    """What became of each plan, and its warnings."""
    if proteome := settings.proteome:
        with writing(db):
            count = sequences.store_sequences(db, proteome.proteins)
            record_file(db, proteome.source.name, proteome.sha256, sequences.FASTA.title, count)
    together = defaultdict(list)
    for plan in plans:
        together[fractions.sample_key(plan.columns) or plan.name].append(plan)
    keys, outcomes = Dictionaries(db), dict[str, tuple[Verdict, list[str]]]()
    aligner = alignment.Aligner(db)
    for number, own in enumerate(together.values(), 1):
        with writing(db):
            terms.store_unlisted()
            for plan in own:
                progress(f"Storing {plan.name}", len(outcomes), len(plans))
                # Judged again, now under the lock: another upload may have stored the run meanwhile.
                (verdict,) = judge_all(db, [plan], replace, check_fractions=False)
                outcomes[plan.name] = verdict, _store(db, keys, aligner, plan, verdict) if verdict.writes else []
            if any(plan.columns.get("fraction") or outcomes[plan.name][0].stored_id for plan in own):
                fractions.update_sums(db, keys)
        if number & (number - 1) == 0:  # at each doubling, so that query plans follow the tables' growth
            storage.update_statistics(db)
    with writing(db):
        sequences.locate_new_peptides(db)
    return [outcomes[plan.name][0] for plan in plans], [outcomes[plan.name][1] for plan in plans]


def _store(db: Connection, keys: Dictionaries, aligner: alignment.Aligner, plan: Plan, verdict: Verdict) -> list[str]:
    run, kind, content = plan.run, plan.run.result.format, plan.run.content()
    if verdict.stored_id is not None:
        storage.delete_runs(db, [verdict.stored_id])
    timed_ids = keys.peptidoforms(content.peptide_times.index.tolist())
    fitting = aligner.fitting(timed_ids, content.peptide_times)
    flags = criteria_flags(plan.stated.get("criteria", {}))
    row = {
        "software": kind.software,
        "acquisition": kind.acquisition,
        "mobility_unit": kind.mobility_unit if run.has_mobility else None,
        "source_file": run.result.source.name,
        "ionrepo_version": _VERSION,
        "attributes": {},
        "criteria": {},
        "warnings": Jsonb(run.warnings),
        **{name: getattr(run, name) for name in ("source_sha256", "content_sha256", "dropped", "mass_check")},
        **{name: getattr(run, name) for name in ("n_precursors", "n_fragments")},
    }
    run_id = storage.insert_row(db, "run", row | plan.columns, "id")
    tables = storage.encode_measurements(db, keys, run_id, content.measurements)
    tables += storage.encode_quantities(db, keys, run_id, content.quantities)
    with ThreadPoolExecutor(1) as thread:
        fit = thread.submit(fitting)  # while the server takes the rows
        send(db, tables)
    storage.insert_row(db, "chromatography", {"run_id": run_id, **content.chromatography, "flags": flags})
    storage.write_profile(db, keys, run_id, content.profile)
    aligner.store(run_id, timed_ids, content.peptide_times, fit.result())
    warnings = run.warnings + alignment.alignment_warnings(fit.result(), len(timed_ids))
    if warnings != run.warnings:
        storage.update_row(db, "run", run_id, {"warnings": Jsonb(warnings)})
    return warnings + [f"Search criteria: {flag}." for flag in flags]
