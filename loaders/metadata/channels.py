"""Label channels in sample sheets: a run's several rows, and which of its channels each row means."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ionrepo.loaders.metadata.terms import BETWEEN_VALUES, SAMPLE_COLUMNS, Metadata, SheetRow, Terms
from ionrepo.loaders.tables.base import fold_header
from ionrepo.schema.runtime.errors import InputError, listing, warn

Channels = Mapping[str, Mapping[str, Any]]  # the run table's column: what is stated of each channel's sample

_LABEL_HEADERS = ("commentlabel", "channel", "label", "labelchannel", "isotopelabeltype")
_OF_A_SAMPLE = ("sample", "condition", "organism", "tissue", "attributes")  # channels may differ in these fields
_WEIGHTS = {"light": "", "l": "", "none": "", "medium": "medium", "m": "medium", "heavy": "heavy", "h": "heavy"}
_IN_ORDER_OF_WEIGHT = {2: ("", "heavy"), 3: ("", "medium", "heavy")}


def one_row_per_run(rows: list[SheetRow], *, is_sdrf: bool) -> list[SheetRow]:
    """Return the rows with those of one run merged: its label channels, and in SDRF the parts of a mixture."""
    rows_by_run: dict[str, dict[str | None, list[SheetRow]]] = {}
    for row in rows:
        rows_by_run.setdefault(row.run, {}).setdefault(_label_of(row), []).append(row)

    merged = []
    for rows_by_label in rows_by_run.values():
        if len(rows_by_label) > 1:
            merged.append(_with_channels({label: _mixture(parts, is_sdrf) for label, parts in rows_by_label.items()}))
        else:
            (parts,) = rows_by_label.values()
            merged += [_mixture(parts, is_sdrf)] if is_sdrf else parts  # `match_runs` refuses those that disagree
    return merged


def match_channels(row: SheetRow, run_channels: Collection[str]) -> dict[str, SheetRow]:
    """Return the rows of a run's channels by the names that the run has for them, where light is "".

    Raises InputError if the sheet's labels do not fit. A run without labels takes only what the rows agree on.
    """
    if not row.channels:
        if _lone_channel(row, run_channels) is not None:
            warn(
                f"Where the sample sheet has a row for only one channel of a run, such as {_label_of(row)!r}, that row "
                "holds for the whole run. If the channels hold different samples, give each a row."
            )
        return {}
    labels = list(row.channels)
    names = _channel_names(labels, run_channels)
    if set(run_channels) <= {""} and "" not in names:
        warn("Some runs have no label channels, so they take only what all their rows in the sample sheet agree on.")
        return {}
    is_misnamed = not set(names) <= set(run_channels) and not set(run_channels) <= set(names)
    if is_misnamed or len(set(names)) < len(names):
        found = listing(sorted(name or "light" for name in run_channels))
        raise InputError(
            f"{row.place}: The sheet gives {row.run} the channels {listing(labels)}, but the run has: {found}. "
            "Write them as the run does. Nothing was stored."
        )
    return dict(zip(names, row.channels.values(), strict=True))


def only_for_its_channels(row: SheetRow, described_channels: Collection[str]) -> SheetRow:
    """Return a run's row so that it says nothing of the samples in those described channels that it leaves out."""
    channels = row.channels
    if not channels and _lone_channel(row, described_channels) is not None:
        channels = {str(_label_of(row)): row}
    if not 0 < len(channels) < len(described_channels):
        return row
    of_run = {name: value for name, value in row.metadata.stated().items() if name not in _OF_A_SAMPLE}
    return replace(row, metadata=Metadata(**of_run), channels=channels)


def merged_channels(earlier: Channels, stated: Channels) -> dict[str, dict[str, Any]]:
    """Return the column `channels` with what is stated now, and with what was stated earlier and is not changed."""
    merged = {}
    for channel in earlier.keys() | stated.keys():
        old, new = earlier.get(channel, {}), stated.get(channel, {})
        merged[channel] = {**old, **new, "attributes": old.get("attributes", {}) | new.get("attributes", {})}
    return merged


def agreeing_with_channels(run: Mapping[str, Any], terms: Terms) -> dict[str, Any]:
    """Return a run's `SAMPLE_COLUMNS` and `channels`, so that it claims nothing in which its channels differ.

    A filter selects whole runs, so `--tissue liver` must not find one that also holds brain.
    """
    of_run = {name: run[name] for name in SAMPLE_COLUMNS if run.get(name) is not None}
    in_full = {channel: of_run | stated for channel, stated in run["channels"].items()}
    columns: dict[str, Any] = {}
    for name in SAMPLE_COLUMNS:
        first, *others = (stated.get(name) for stated in in_full.values())
        columns[name] = first if all(other == first for other in others) else None
    if columns["organism_id"] is None or any(
        stated.get("organisms") != columns["organisms"] for stated in in_full.values()
    ):
        parts = [part for stated in in_full.values() for part in stated.get("organisms") or [stated["organism_id"]]]
        columns |= terms.columns(Metadata(organism=BETWEEN_VALUES.join(map(str, parts))))

    # What the run no longer says, each channel that relied on it must say itself.
    handed_down = {name: value for name, value in of_run.items() if columns[name] != value}
    return columns | {"channels": {channel: handed_down | stated for channel, stated in run["channels"].items()}}


def warn_of_left_out(described_channels: Collection[str], run_channels: Collection[str]) -> None:
    """Warn if some channels of a run are samples, and others are not."""
    left_out = sorted(name or "light" for name in run_channels if name not in described_channels)
    if described_channels and left_out:
        warn(
            f"The sample sheet has no row for the channel {listing(left_out)} of some runs. It counts as no sample, "
            "so it is in no amount or comparison."
        )


def _lone_channel(row: SheetRow, channels: Collection[str]) -> str | None:
    """Return the channel that a row's label names, if it is one of several."""
    label = _label_of(row)
    if label is None or len(channels) < 2:
        return None
    (name,) = _channel_names([label], channels)
    return name if name in channels else None


def _label_of(row: SheetRow) -> str | None:
    labels = (value for name, value in row.metadata.attributes.items() if fold_header(name) in _LABEL_HEADERS)
    label = next(labels, None)
    term = re.search(r"NT=([^;]+)", label or "")
    return term[1].strip() if term else label


def _mixture(parts: list[SheetRow], is_sdrf: bool) -> SheetRow:
    """Return one row for the rows of one run and label. Its sample and its organism are made of theirs."""
    first = parts[0]
    if all(part.metadata == first.metadata for part in parts):
        return first
    differing = _differing_fields(parts)
    if not is_sdrf or not differing <= set(_OF_A_SAMPLE) - {"condition"}:
        raise _disagreement(parts, differing)
    mixed: dict[str, Any] = {}
    if "organism" in differing:
        mixed["organism"] = BETWEEN_VALUES.join(_distinct(parts, "organism"))
    if "sample" in differing:
        mixed["sample"] = " + ".join(_distinct(parts, "sample"))[:200]
    if "tissue" in differing:
        mixed["tissue"] = "unknown"
    return replace(first, metadata=replace(_agreed(parts), **mixed))


def _with_channels(row_of_label: dict[str | None, SheetRow]) -> SheetRow:
    """Return a run's row, with what its channels agree on, and with their rows if they are different samples."""
    rows = list(row_of_label.values())
    differing = _differing_fields(rows)
    if None in row_of_label or not differing <= set(_OF_A_SAMPLE):
        raise _disagreement(rows, differing)
    whole = _agreed(rows)
    if "organism" in differing:
        whole = replace(whole, organism=BETWEEN_VALUES.join(_distinct(rows, "organism")))
    if "tissue" in differing:
        whole = replace(whole, tissue="unknown")
    is_one_sample = differing <= {"attributes"} and whole.sample is not None
    channels = {} if is_one_sample else {str(label): row for label, row in row_of_label.items()}
    return replace(rows[0], metadata=whole, channels=channels)


def _differing_fields(rows: list[SheetRow]) -> set[str]:
    """Return the fields that one row states, and another leaves out or states otherwise."""
    stated = [row.metadata.stated() for row in rows]
    return {name for fields in stated for name in fields if any(other.get(name) != fields[name] for other in stated)}


def _agreed(rows: list[SheetRow]) -> Metadata:
    """Return the fields and further columns on which all rows agree: a run's channels, or a mixture's parts."""
    differing = _differing_fields(rows)
    fields = {name: value for name, value in rows[0].metadata.stated().items() if name not in differing}
    fields["attributes"] = {
        name: value
        for name, value in rows[0].metadata.attributes.items()
        if all(row.metadata.attributes.get(name) == value for row in rows)
    }
    return Metadata(**fields)


def _distinct(rows: list[SheetRow], field: str) -> list[str]:
    return sorted({getattr(row.metadata, field) for row in rows} - {None})


def _disagreement(rows: list[SheetRow], differing: set[str]) -> InputError:
    words = {"attributes": "further columns", "acquired_at": "date"}
    fields = listing(sorted(words.get(name, name) for name in differing - {"attributes"} or differing))
    return InputError(
        f"{rows[0].place}: {rows[0].run} has {len(rows)} rows, which differ in: {fields}. A run has one row, or one "
        "for each label channel. Nothing was stored."
    )


def _channel_names(labels: list[str], run_channels: Collection[str]) -> list[str]:
    """Return the run's name for each of a sheet's labels, such as `SILAC heavy`, `H`, `mTRAQ4` or `DIMETHYL8`."""
    by_folded_name = {name.casefold(): name for name in run_channels}
    names = []
    for label in labels:
        words = [label.casefold(), *re.findall(r"[a-z]+|\d+", label.casefold())]
        spellings = [spelling for word in words for spelling in (word, _WEIGHTS.get(word))]
        known = [by_folded_name[spelling] for spelling in spellings if spelling in by_folded_name]
        weights = [_WEIGHTS[word] for word in words if word in _WEIGHTS]
        names.append([*known, *weights, label][0])
    if set(names) & set(run_channels) or len(labels) != len(run_channels):
        return names

    # One of the two counts the labels by their mass, and the other calls them light and heavy.
    weights_in_order = _IN_ORDER_OF_WEIGHT.get(len(labels), ())

    def rank(name: str) -> int:
        number = re.search(r"\d+$", name)
        return weights_in_order.index(name) if name in weights_in_order else int(number[0]) if number else -1

    is_one_by_weight = set(weights_in_order) in (set(names), set(run_channels))
    if not is_one_by_weight or min(map(rank, [*names, *run_channels])) < 0:
        return names
    counterpart = dict(zip(sorted(names, key=rank), sorted(run_channels, key=rank), strict=True))
    return [counterpart[name] for name in names]
