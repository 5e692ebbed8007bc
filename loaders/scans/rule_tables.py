"""The built-in table of annotation rules, and a user's additions to it. `rules.tsv` explains the columns."""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.annotation.rules import Rule, Rules


def built_in_text() -> str:
    """Return the built-in table as it is written, with its comments."""
    return (files("ionrepo.loaders.scans") / "rules.tsv").read_text(encoding="utf-8")


@cache
def built_in() -> Rules:
    """Return the built-in rules."""
    lines = enumerate(built_in_text().splitlines(), start=1)
    return Rules(_parse_rules(lines, label="the built-in rules"))


def read_rules(additions: Path | None) -> Rules:
    """Return the built-in rules, followed by those in the user's file if there is one."""
    if additions is None:
        return built_in()
    source = one_source(additions)
    return Rules([*built_in().all, *_parse_rules(numbered_lines(source), source.label)])


def _parse_rules(lines: Iterable[tuple[int, str]], label: str) -> Iterator[Rule]:
    for number, line in lines:
        cells = [cell.strip(' "') for cell in line.rstrip().split("\t")]
        is_blank = cells == [""]
        is_comment_or_header = cells[0].startswith("#") or cells[0].lower() == "priority"
        if is_blank or is_comment_or_header:
            continue
        try:
            if not 2 <= len(cells) <= 4:  # parents and needs may be left out
                raise ValueError("a rule has a priority, an ion, parents and needs, with tabs between them")
            yield Rule.parse(*cells)
        except ValueError as error:
            raise InputError(f"{label}, row {number}: {error}.") from None
