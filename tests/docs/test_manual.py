"""The manual's links lead somewhere, and the commands that it shows exist."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import ionrepo.cli

PROJECT = Path(__file__).resolve().parents[2]
README = PROJECT / "README.md"
PAGES = [README, *sorted((PROJECT / "docs").rglob("*.md"))]

CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CODE_SPAN = re.compile(r"`([^`]+)`")
# The program at the start of a line, by its path, in "$(...)", or as a service of Docker Compose.
COMMAND = re.compile(r"(?:^(?:\$ )?|/bin/|\$\(|run --rm )ionrepo ((?:(?!\)\"$).)+)", re.MULTILINE)
PLACEHOLDER = re.compile(r"\.\.\.|[A-Z_]+(\.\.\.)?")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(PROJECT).as_posix())


def prose_of(page):
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    """Return the anchors of a page's headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """Return the file and the anchor of each link that stays within the project."""
    links = []
    for address in re.findall(r"\]\(([^)\s]+)\)", CODE_SPAN.sub("", prose_of(page))):
        if "://" not in address:
            path, _, anchor = address.partition("#")
            file = (page.parent / path).resolve() if path else page
            links.append((file, anchor))
    return links


def commands_of(page):
    """Return what follows `ionrepo` in each command of a page. Blocks of output, SQL or Python name their language."""
    blocks = CODE_BLOCK.findall(page.read_text(encoding="utf-8"))
    texts = [code for language, code in blocks if language in ("", "sh", "console")]
    texts += [" ".join(span.split()) for span in CODE_SPAN.findall(prose_of(page))]
    return [command for text in texts for command in COMMAND.findall(text)]


@pytest.fixture(scope="module")
def program():
    return typer.main.get_command(ionrepo.cli.application_for())


def unknown_words(program, line):
    """Return the subcommands and flags of a command line that do not exist. A placeholder may stand for a subcommand."""
    words = shlex.split(line.replace("\\", "/"), comments=True)
    command = program
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        name = words.pop(0)
        if PLACEHOLDER.fullmatch(name):
            return []
        if name not in command.commands:
            return [name]
        command = command.commands[name]
    flags = {"--help"}
    for parameter in command.params:
        flags.update(parameter.opts, parameter.secondary_opts)
    return [word for word in words if re.match(r"--?[a-z]", word) and word.partition("=")[0] not in flags]


@each_page
def test_links_resolve(page):
    for file, anchor in links_of(page):
        assert file.exists(), f"{file} does not exist"
        assert not anchor or anchor in anchors_of(file), f"{file.name} has no heading for #{anchor}"


def test_the_readme_leads_to_every_page():
    """A page in a folder of docs/ may be listed on the page that has the folder's name."""
    indexes = [README, *(page for page in PAGES if page.with_suffix("").is_dir())]
    listed = {file for index in indexes for file, _ in links_of(index)}
    assert set(PAGES) - listed == {README}


@each_page
def test_commands_exist(program, page):
    for line in commands_of(page):
        assert unknown_words(program, line) == [], f"ionrepo {line}"


def test_every_command_is_shown(program):
    shown = {line.split()[0] for page in PAGES for line in commands_of(page)}
    assert set(program.commands) - shown == set()


@pytest.mark.parametrize(
    ("line", "unknown"),
    [
        ("ionmaps Pdha1", ["ionmaps"]),
        ("export libraries -o a.tsv", ["libraries"]),
        ("ionmap Pdha1 --companion 2 -x", ["--companion", "-x"]),
        ("compare a b --no-normalize --by=tissue", []),
        ("COMMAND --help", []),
        ("export ...", []),
    ],
)
def test_a_mistaken_command_would_be_noticed(program, line, unknown):
    assert unknown_words(program, line) == unknown
