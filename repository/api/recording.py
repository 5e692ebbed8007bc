"""The record of an answer: what it rests on, and its methods. A question has one if it takes the option `record`."""

import json
import os
import textwrap
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ionrepo
from ionrepo.api.options import Filters
from ionrepo.queries.results.provenance import Provenance, noting
from ionrepo.reports.methods_text import methods_of
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import write_whole
from ionrepo.schema.runtime.messages import PYTHON_WORDING, in_words

if TYPE_CHECKING:
    from ionrepo.api.declaration import Question
    from ionrepo.reports.tables import Table

_NO_BEARING = ("output", "record", "save", "jobs", "scheduler")  # on the numbers


def answer_with_record(
    question: "Question", positional: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple["Table", dict[str, Any]]:
    """Call a question's method, and return its answer and that answer's record."""
    # A generator can be read only once.
    keywords = {name: _plain(value) if _is_collection(value) else value for name, value in keywords.items()}
    bound = question.signature.bind(*positional, **keywords)
    bound.apply_defaults()
    with noting() as provenance:
        table = question.function(*positional, **keywords)
    arguments = bound.arguments | bound.arguments.get("filters", {})
    declared = {name: arguments.get(name) for name in question.parameters if name not in _NO_BEARING}
    return table, record_of(question.name, declared, provenance)


def answer_and_write_record(question: "Question", positional: tuple[Any, ...], keywords: dict[str, Any]) -> "Table":
    """Call a question's method, and write the record to the file that its option `record` names."""
    file = Path(keywords["record"])
    if file.suffix.lower() not in (".json", ".txt"):
        raise InputError(f"A record's name ends in .json or .txt, which {file.name} does not.")
    require_output(file, question.signature.bind(*positional, **keywords).arguments.get("output"))
    table, record = answer_with_record(question, positional, keywords)
    text = json.dumps(record, indent=2, ensure_ascii=False) if file.suffix.lower() == ".json" else _as_text(record)
    write_whole(file, f"{text}\n".encode())
    return table


def record_of(question: str, arguments: Mapping[str, Any], provenance: Provenance) -> dict[str, Any]:
    """Return a record, which holds only what JSON can."""
    plain = {name: _plain(value) for name, value in arguments.items()}
    facts = dict(provenance.facts)
    record = {
        "ionrepo": ionrepo.__version__,
        "made_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "question": question,
        "options": {name: value for name, value in plain.items() if name not in Filters.__annotations__},
        "filters": {name: plain[name] for name in Filters.__annotations__ if plain.get(name) is not None},
        "left_out": {"runs": provenance.unused_runs} | facts.pop("left_out", {}),
        "warnings": [in_words(message, PYTHON_WORDING) for message in provenance.warnings],
        **facts,
        "runs": provenance.runs,
    }
    methods = methods_of(record)
    return {"methods": methods.paragraph, "references": methods.references} | record


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _plain(value: Any) -> Any:
    """Return an argument as JSON holds it. A file goes by its name, as its folder says nothing to a reader."""
    if isinstance(value, os.PathLike):
        return Path(value).name
    if _is_collection(value):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else value  # one of NumPy's numbers


def _as_text(record: dict[str, Any]) -> str:
    def settings(values: Mapping[str, Any]) -> list[str]:
        shown = {
            name: ", ".join(map(str, value)) if isinstance(value, list) else value for name, value in values.items()
        }
        return [f"{name.replace('_', ' ')}: {value}" for name, value in shown.items() if value not in (None, "")]

    runs = [
        f"{run['run']} ({run['study']}; {' and '.join(_sample_in_words(sample) for sample in run['samples'])}): "
        f"{run['file']}, SHA-256 {run['file_sha256']}"
        for run in record["runs"]
    ]
    sections = {
        "Methods": [record["methods"]],
        "References": record["references"],
        "Question": [f"{record['question']}, by ionrepo {record['ionrepo']} at {record['made_at']}"],
        "Options": settings(record["options"]),
        "Filters": settings(record["filters"]),
        "Left out": settings(record["left_out"]),
        "Warnings": record["warnings"],
        "Runs": runs,
    }
    return "\n\n".join(
        f"{title}\n{textwrap.indent(chr(10).join(lines), '  ')}" for title, lines in sections.items() if lines
    )


def _sample_in_words(sample: Mapping[str, str]) -> str:
    return ", ".join(sample[name] for name in ("sample", "condition", "organism", "tissue") if name in sample)
