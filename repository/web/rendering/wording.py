"""The words of the pages: messages without flags and commands, and what f1, f2, p1 and P1 mean."""

import re

from markupsafe import Markup

from ionrepo.reports.cells import named_modifications
from ionrepo.schema.runtime.messages import in_words

_RATIOS = {
    "f1": "a fragment's intensity over its precursor's MS1 intensity",
    "f2": "a fragment's share of its precursor's fragment intensity",
    "p1": "a peptide's share of its protein's intensity",
    "P1": "a protein's share of the molar amount of all proteins in a run",
}
_RATIO = re.compile(rf"\b({'|'.join(_RATIOS)})\b")
# By flag, the label of the field that stands for it. Other tools' flags, such as DIA-NN's, are left as they are.
_FIELDS = {
    **{name: name.capitalize() for name in ("organism", "tissue", "experiment", "instrument", "laboratory")},
    **{name: name.capitalize() for name in ("condition", "sample", "software", "complex", "pathway", "peptide")},
    **{name: name.capitalize() for name in ("format", "replace", "tolerance", "library")},
    "column": "Columns",
    "decimal": "Decimal mark",
    "estimate-rt": "Estimate missing times",
    "fasta": "FASTA",
    "max-q": "Highest q-value",
    "method": "Amounts",
    "min-runs": "Seen in at least",
    "ppm": "Tolerance",
    "prefix": "Prefix for run names",
    "rt-run": "Retention times",
    "samples": "Sample sheet",
    "standard": "Spiked standard",
    "with-libraries": "Seek libraries too",
}
# By command, the page that does its work.
_PAGES = {
    "upload --library": "Reference",
    "refresh --fasta": "Manage",
    "upload": "Upload",
    "runs": "Runs",
    "qc": "Quality",
    "reference": "Reference",
    **dict.fromkeys(("edit", "remove", "refresh", "curate", "user list"), "Manage"),
}
# What does not read well when only its flags and commands are exchanged.
_PHRASES = {
    ", or check --db": "",
    ", as in --organism mouse --tissue liver, or a sheet in --samples. --tissue unknown is allowed": (
        ", such as mouse and liver, or a sample sheet. The tissue may be “unknown”"
    ),
    "--decimal point or --decimal comma": "--decimal",
    "add --library to keep": "load it on the Reference page to keep",
    "add --library": "load it on the Reference page",
    "with --library": "on the Reference page",
    "for --library": "for the Reference page",
    "Run `ionrepo refresh --fasta FILE`": "Refresh with that FASTA on the Manage page",
    "Run `ionrepo refresh`": "Refresh on the Manage page",
    "Compare with --method profile": "Compare with the profile amounts",
    "--include-unconfident brings it in": "To bring it in, set “Identifications” to “unconfident too”",
    "--no-normalize omits it": "“Most proteins are” turns it off",
    ", as in --column intensity=Area": "",
    " OURS=THEIRS.": ".",
    ", as in `edit run1 --tissue brain`": "",
    "that has these: `ionrepo refresh --fasta FILE`": "that has these, on the Manage page",
    " Repeat the command with --jobs 1.": "",
    "select them with filters": "choose their experiment under “Regroup by it”",
    "Choose one with --scan": "Paste only one",
}
_COMMAND = re.compile(rf"(\bwith )?`ionrepo ({'|'.join(_PAGES)})\b[^`]*`")
_FLAG = re.compile(rf"(?<!\S)(?:an? |one )?--({'|'.join(_FIELDS)})(?![\w-])")


def worded(message: str) -> str:
    """Reword a message for a page: a flag becomes its field's label, and a command the page that does its work."""
    message = named_modifications(in_words(str(message)))
    for phrase, own in _PHRASES.items():
        message = message.replace(phrase, own)

    def page(found: re.Match[str]) -> str:
        starts_sentence = found.string[: found.start()].rstrip()[-1:] in ("", ".")
        return f"{'on the' if found[1] else 'The' if starts_sentence else 'the'} {_PAGES[found[2]]} page"

    return _FLAG.sub(lambda found: f"“{_FIELDS[found[1]]}”", _COMMAND.sub(page, message))


def explained(text: str) -> Markup:
    """Mark f1, f2, p1 and P1 in a heading or a caption, so that pointing at one says what it is."""
    mark = Markup('<abbr title="{}">{}</abbr>')
    parts = _RATIO.split(text)
    return Markup().join(mark.format(_RATIOS[part], part) if part in _RATIOS else part for part in parts)


def meanings(text: str) -> list[tuple[str, str]]:
    """Each of f1, f2, p1 and P1 that a text names, with what it is."""
    return [(name, meaning) for name, meaning in _RATIOS.items() if name in _RATIO.findall(text)]
