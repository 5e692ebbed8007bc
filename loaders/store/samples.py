"""Storing a study's samples, and which of its runs are summed, as `metadata.design` works them out."""

from typing import Any

from psycopg.types.json import Jsonb

from ionrepo.loaders.metadata.design import Design, Measurement, Sample, design_of
from ionrepo.loaders.store.copying import copy_records, update_row
from ionrepo.loaders.store.keys import reserve_ids
from ionrepo.loaders.store.units import stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.outdated import mark
from ionrepo.schema.runtime.errors import warn


def stored_design(db: Connection, study_id: int) -> Design:
    """Return the design of a study's runs, as they are stated at present."""
    return design_of(stored_runs(db, "study_id = %s", [study_id]))


def update_samples(db: Connection, study_id: int) -> None:
    """Store a study's design, or delete the study if it has no runs. The caller must hold the write lock alone."""
    design = stored_design(db, study_id)
    if not design.units:
        db.execute("DELETE FROM study WHERE id = %s", [study_id])
        return
    for problem in design.problems:  # an upload refuses these, unless another has brought the other runs meanwhile
        warn(problem.message)
    update_row(db, "study", study_id, {"design": design.in_words()})
    _replace_samples(db, study_id, design)
    _update_units(db, design)


def _replace_samples(db: Connection, study_id: int, design: Design) -> None:
    """Replace the study's rows of sample and sample_run. A sample that stays keeps its id."""
    deleted = db.execute(
        "DELETE FROM sample WHERE study_id = %s RETURNING id, name, condition, organism_id, tissue_id", [study_id]
    )
    former_ids = {tuple(identity): sample_id for sample_id, *identity in deleted}
    sample_ids = {sample: former_ids.pop(_identity(sample), None) for sample in design.samples}
    new_samples = [sample for sample, sample_id in sample_ids.items() if sample_id is None]
    if new_samples:
        sample_ids.update(zip(new_samples, reserve_ids(db, "sample", len(new_samples)).tolist(), strict=True))

    samples = [
        sample._asdict()
        | {
            "id": sample_ids[sample],
            "study_id": study_id,
            "organisms": sample.organisms and list(sample.organisms),
            "attributes": Jsonb(_agreed_attributes(measurements)),
        }
        for sample, measurements in design.samples.items()
    ]
    copy_records(db, "sample", samples)
    links = [
        {"sample_id": sample_ids[sample], "run_id": run["id"], "channel": channel, "injection": injection}
        for sample, measurements in design.samples.items()
        for run, channel, injection, _ in measurements
    ]
    # A run that has come from another study is still linked to a sample there.
    db.execute("DELETE FROM sample_run WHERE run_id = ANY(%s)", [[link["run_id"] for link in links]])
    copy_records(db, "sample_run", links)


def _identity(sample: Sample) -> tuple[Any, ...]:
    return sample.name, sample.condition, sample.organism_id, sample.tissue_id


def _agreed_attributes(measurements: list[Measurement]) -> dict[str, Any]:
    return {
        name: value
        for name, value in measurements[0].attributes.items()
        if all(measurement.attributes.get(name) == value for measurement in measurements)
    }


def _update_units(db: Connection, design: Design) -> None:
    """Record which runs are summed, and mark the amounts of those for which that has changed."""
    changed_ids = []
    for unit in design.units:
        is_summed = len(unit.runs) > 1
        summed_runs = sorted(run["id"] for run in unit.runs) if is_summed else None
        summed_name = unit.name if is_summed else None
        for run in unit.runs:
            if (run["summed_runs"], run["summed_name"]) != (summed_runs, summed_name):
                update_row(db, "run", run["id"], {"summed_runs": summed_runs, "summed_name": summed_name})
            if run["summed_runs"] != summed_runs:
                changed_ids.append(run["id"])
    if changed_ids:
        mark(db, "summing", run_ids=changed_ids)
