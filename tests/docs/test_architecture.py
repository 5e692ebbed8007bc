"""The architecture page describes the code as it is."""

import re

from support.shared import PROJECT

PAGE = (PROJECT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_the_files_that_it_names_exist():
    paths = re.findall(r"`((?:repository|loaders|queries|schema|science|tests|docs)/[\w/.]*)`", PAGE)
    assert len(paths) > 20
    assert [path for path in paths if not (PROJECT / path).exists()] == []


def test_its_example_is_the_only_place_of_that_option():
    marked = re.findall(r"^ +(.*)  # (?:and )?here$", PAGE, re.MULTILINE)
    source = (PROJECT / "repository" / "api" / "amounts.py").read_text(encoding="utf-8")
    assert len(marked) == 2
    assert [line.strip() for line in source.splitlines() if "min_runs" in line] == marked
    assert "min_runs" not in (PROJECT / "repository" / "cli" / "amounts.py").read_text(encoding="utf-8")
