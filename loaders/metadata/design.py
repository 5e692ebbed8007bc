"""A study's design: which samples its runs measured, and which runs are fractions that must be summed.

It follows from what is stated of all the study's runs, so it cannot depend on how they were uploaded.

1. Runs that agree in their sample's name, condition, organism and tissue measured one sample. Biological replicates
   under one name are told apart. A label channel that is described by itself counts like a run.
2. A sample's runs with different fractions are summed into one *unit*. Any other run is a unit by itself.
3. If a fraction repeats, a column of technical replicates must say which runs belong together.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ionrepo.loaders.tables.base import fold_header
from ionrepo.schema.runtime.errors import InputError, listing

Run = Mapping[str, Any]  # a row of the run table, by column

# Folded headers of further columns.
_MSSTATS_REPLICATE = ("bioreplicate",)  # it names the sample, whereas the others only count within a name
_BIOLOGICAL_REPLICATE = ("characteristicsbiologicalreplicate", "biologicalreplicate", "biorep", *_MSSTATS_REPLICATE)
_TECHNICAL_REPLICATE = ("commenttechnicalreplicate", "technicalreplicate", "techreplicate", "techrep", "injection")
_FRACTIONATION = ("commentfractionationmethod", "fractionationmethod", "fractionation")
_GAS_PHASE = re.compile(r"gas[ _-]?phase|\bGPF\b|FAIMS", re.IGNORECASE)


class Sample(NamedTuple):
    """One piece of material."""

    name: str
    is_named: bool  # false if it has only the name of its run
    condition: str | None
    organism_id: int
    organisms: tuple[str, ...] | None
    tissue_id: int | None


class Measurement(NamedTuple):
    """A run, or one of its label channels, as a measurement of a sample."""

    run: Run
    channel: str | None  # None for the whole run
    injection: int  # counted from 1 within the sample
    attributes: Mapping[str, Any]


class Unit(NamedTuple):
    """The runs that get one amount."""

    name: str
    runs: list[Run]


class Problem(NamedTuple):
    """Why some runs cannot be taken as stated."""

    message: str
    run_names: list[str]


@dataclass
class Design:
    """What `design_of` makes of a study's runs."""

    samples: dict[Sample, list[Measurement]] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # fractions that cannot be summed are units by themselves

    def require_sound(self, run_names: Iterable[str]) -> None:
        """Raise an InputError for the first problem that concerns one of these runs."""
        concerned = set(run_names)
        for problem in self.problems:
            if not concerned.isdisjoint(problem.run_names):
                raise InputError(f"{problem.message} Nothing was stored.")

    def in_words(self) -> str:
        """Return the design as in "2 conditions, 3 samples each, 2 fractions"."""
        n_by_condition = Counter(sample.condition for sample in self.samples)
        n_without = n_by_condition.pop(None, 0)
        if n_by_condition:
            each = " each" if len(n_by_condition) > 1 else ""
            phrases = [
                _counted([len(n_by_condition)], "condition"),
                _counted(n_by_condition.values(), "sample") + each,
            ]
            if n_without:
                phrases.append(f"{_counted([n_without], 'sample')} without a condition")
        else:
            phrases = [_counted([n_without], "sample"), "no conditions"]

        repeats = {
            "injection": [measurements[-1].injection for measurements in self.samples.values()],
            "fraction": [len(unit.runs) for unit in self.units],
            "label channel": [len(unit.runs[0].get("channels") or [None]) for unit in self.units],
        }
        phrases += [_counted(counts, noun) for noun, counts in repeats.items() if max(counts, default=0) > 1]
        in_conditions = {(sample.name, sample.condition) for sample in self.samples if sample.condition}
        if len({name for name, _ in in_conditions}) < len(in_conditions):
            phrases.append("sample names shared between conditions")
        return ", ".join(phrases)


def design_of(runs: Iterable[Run]) -> Design:
    """Return the design of a study, from all its runs. They need no ids."""
    ordered = sorted(runs, key=lambda run: run["name"])
    stated = {run["name"]: _stated_samples(run) for run in ordered}
    _tell_replicates_apart([sample for samples in stated.values() for sample in samples.values()])

    def fractions_key(run: Run) -> Hashable:
        if run.get("fraction") is None:
            return run["name"]
        names = tuple(sample["name"] for sample in stated[run["name"]].values())
        return (names, run.get("sample")) if all(names) else (None, _description(run))

    design = Design()
    for candidates in _grouped(ordered, fractions_key):
        for unit_runs in _summed_together(candidates, design.problems):
            # Unnamed fractions are one sample, even if they were injected twice.
            unnamed = f"{candidates[0]['name']} and its fractions" if len(unit_runs) > 1 else unit_runs[0]["name"]
            _add_unit(design, unit_runs, stated, unnamed)
    design.units = [_with_name(unit, design) for unit in design.units]
    return design


def is_stated_gas_phase(run: Run) -> bool:
    """Return whether a further column says that the run is a gas-phase fraction."""
    return bool(_GAS_PHASE.search(_further_column(run["attributes"], _FRACTIONATION) or ""))


def _stated_samples(run: Run) -> dict[str | None, dict[str, Any]]:
    """Return what is stated of each described channel of a run, or under None of the run, with a sample's `name`."""
    channels: dict[str | None, Mapping[str, Any]] = dict(sorted((run.get("channels") or {}).items())) or {None: {}}
    samples = {}
    for channel, of_channel in channels.items():
        sample = {**run, **of_channel, "attributes": run["attributes"] | of_channel.get("attributes", {})}
        name = (sample.get("sample") or "").removesuffix(_injection_suffix(sample))
        if channel is not None and name and "sample" not in of_channel:
            name += f" ({channel or 'light'})"
        sample["name"] = name or _further_column(sample["attributes"], _MSSTATS_REPLICATE)
        samples[channel] = sample
    return samples


def _tell_replicates_apart(samples: list[dict[str, Any]]) -> None:
    """Add the biological replicate to each name that stands for several."""
    named = [sample for sample in samples if sample["name"]]
    for namesakes in _grouped(named, lambda sample: (sample["name"], _description(sample))):
        replicates = [_further_column(sample["attributes"], _BIOLOGICAL_REPLICATE) for sample in namesakes]
        if len(set(replicates) - {None}) > 1:
            for sample, replicate in zip(namesakes, replicates, strict=True):
                sample["name"] += f" replicate {replicate}" if replicate else ""


def _summed_together(runs: list[Run], problems: list[Problem]) -> list[list[Run]]:
    """Return the units among runs that share a sample's name, and add to `problems` what is wrong with them."""
    splits = [_description, lambda run: _further_column(run["attributes"], _TECHNICAL_REPLICATE)]
    parts = [runs]
    for split in splits:
        parts = [piece for part in parts for piece in (_grouped(part, split) if _repeated(part) else [part])]
    if len(parts) == len(runs):  # what differs in every run does not say which belong together
        parts = [runs]

    units = []
    for part in parts:
        is_summed = _n_fractions(part) > 1
        objection = _objection_to_summing(part) if is_summed else None
        if objection:
            problems.append(Problem(message=objection, run_names=[run["name"] for run in part]))
        if is_summed and not _objection_to_summing(part, tolerated="condition"):
            units.append(part)
        else:
            units += [[run] for run in part]
    return units


def _objection_to_summing(fractions: list[Run], tolerated: str | None = None) -> str | None:
    """Return why these runs cannot be the fractions of one injection of a sample, or None if they can.

    Earlier formats summed fractions that differ in condition. Those that are stored stay summed, as `tolerated`.
    """
    repeated = _repeated(fractions)
    if repeated:
        return (
            f"{listing(run['name'] for run in repeated)} are all fraction {repeated[0]['fraction']} of one sample. "
            "Add a `sample` column that gives each sample its own name, or for repeated injections a column "
            "`technical replicate`."
        )
    standards = [run["settings"].get("standard") for run in fractions]
    distinct_values: dict[str, set[Any]] = {
        "organism": {(run["organism_id"], tuple(run.get("organisms") or ())) for run in fractions},
        "what their channels hold": {_channel_descriptions(run) for run in fractions},
        "tissue": {run["tissue_id"] for run in fractions},
        "kind of intensity": {run["quantity_basis"] for run in fractions},
        "standard": {(standard["accession"], standard["fmol"]) for standard in standards if standard},
        "condition": {run.get("condition") for run in fractions} - {None},
    }
    for label, values in distinct_values.items():
        if len(values) > 1 and label != tolerated:
            return f"{listing(run['name'] for run in fractions)} are fractions of one sample, but differ in {label}."
    return None


def _add_unit(design: Design, runs: list[Run], stated: dict[str, dict[str | None, Any]], unnamed: str) -> None:
    """Add a unit to the design, as the next injection of each of its samples."""
    condition_of_unit = next((run["condition"] for run in runs if run.get("condition")), None)
    injection_of_sample: dict[Sample, int] = {}
    for run in runs:
        for channel, described in stated[run["name"]].items():
            sample = Sample(
                name=described["name"] or (unnamed if channel is None else f"{unnamed} ({channel or 'light'})"),
                is_named=bool(described["name"]),
                condition=described.get("condition") or condition_of_unit,
                organism_id=described["organism_id"],
                organisms=tuple(described["organisms"]) if described.get("organisms") else None,
                tissue_id=described["tissue_id"],
            )
            measurements = design.samples.setdefault(sample, [])
            injection = injection_of_sample.setdefault(sample, measurements[-1].injection + 1 if measurements else 1)
            measurements.append(
                Measurement(run=run, channel=channel, injection=injection, attributes=described["attributes"])
            )
    design.units.append(Unit(name=runs[0]["name"], runs=runs))


def _with_name(unit: Unit, design: Design) -> Unit:
    """Return a unit of several runs under its sample's name, with as much more as tells it from the others."""
    if len(unit.runs) == 1:
        return unit
    first = unit.runs[0]
    if first.get("channels"):
        return unit._replace(name=f"{first['name']} and its fractions")
    sample, measurement = next(
        (sample, measurement)
        for sample, measurements in design.samples.items()
        for measurement in measurements
        if measurement.run is first
    )
    name = sample.name
    if sample.condition and any(other.name == name and other.condition != sample.condition for other in design.samples):
        name += f" ({sample.condition})"
    if _injection_suffix(first):
        name += _injection_suffix(first)
    elif design.samples[sample][-1].injection > 1:
        name += f" injection {measurement.injection}"
    return unit._replace(name=name)


def _description(run: Run) -> Hashable:
    """Return what tells two samples of one name apart: the condition, the organisms and the tissue."""
    return run.get("condition"), run["organism_id"], tuple(run.get("organisms") or ()), run["tissue_id"]


def _channel_descriptions(run: Run) -> Hashable:
    """Return the `_description` of each of a run's channels that is a sample of its own."""
    channels = run.get("channels") or {}
    return tuple((channel, _description({**run, **channels[channel]})) for channel in sorted(channels))


def _injection_suffix(run: Run) -> str:
    """Return the " injection 2" that a fractionated SDRF's sample name is stored with, or "" for any other name."""
    suffix = f" injection {_further_column(run['attributes'], ('commenttechnicalreplicate',))}"
    return suffix if (run.get("sample") or "").endswith(suffix) else ""


def _n_fractions(runs: list[Run]) -> int:
    return len({run.get("fraction") for run in runs})


def _repeated(runs: list[Run]) -> list[Run]:
    """Return the runs of the commonest fraction if there are several, and else none."""
    commonest = max(_grouped(runs, lambda run: run.get("fraction")), key=len)
    return commonest if len(commonest) > 1 else []


def _further_column(attributes: Mapping[str, Any], folded_headers: tuple[str, ...]) -> str | None:
    """Return the value of the first further column that has one of these headers."""
    return next((str(value) for name, value in sorted(attributes.items()) if fold_header(name) in folded_headers), None)


def _grouped(items: Iterable[Any], key: Callable[[Any], Hashable]) -> list[list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _counted(counts: Iterable[int], noun: str) -> str:
    """Return "1 sample", "3 samples" or "2 to 3 samples"."""
    ordered = sorted(counts)
    number = str(ordered[0]) if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
    return f"{number} {noun}" if ordered[-1] == 1 else f"{number} {noun}s"
