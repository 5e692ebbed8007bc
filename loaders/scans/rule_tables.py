"""The built-in table of annotation rules, and a user's additions to it."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.annotation.rules import Rule, Rules


def built_in_text() -> str:
    return (files("ionrepo.loaders.scans") / "rules.tsv").read_text(encoding="utf-8")


@cache
def built_in() -> Rules:
    return Rules(_parsed(enumerate(built_in_text().splitlines(), 1), "the built-in rules"))


def read_rules(additions: Path | None) -> Rules:
    if additions is None:
        return built_in()
    source = one_source(additions)
    return Rules([*built_in().all, *_parsed(numbered_lines(source), source.label)])


def _parsed(lines: Iterable[tuple[int, str]], label: str) -> Iterator[Rule]:
    for number, line in lines:
        cells = [cell.strip(' "') for cell in line.rstrip().split("\t")]
        if cells == [""] or cells[0].startswith("#") or cells[0].lower() == "priority":
            continue
        try:
            if not 2 <= len(cells) <= 4:
                raise ValueError("a rule has a priority, an ion, parents and needs, with tabs between them")
            yield Rule.parse(*cells)
        except ValueError as error:
            raise InputError(f"{label}, row {number}: {error}.") from None
