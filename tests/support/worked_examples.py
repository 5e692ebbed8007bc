"""Reading the worked examples of docs/methods, and writing their inputs."""

import re
from pathlib import Path

from support.tables import spectrum

METHODS = Path(__file__).parents[2] / "docs" / "methods"


class Section:
    """The text under one heading of a methods page, with its subsections."""

    def __init__(self, page, heading):
        text = (METHODS / f"{page}.md").read_text(encoding="utf-8")
        match = re.search(rf"^(#+) {re.escape(heading)}\n(.*?)(?=^\1 |\Z)", text, re.MULTILINE | re.DOTALL)
        assert match, f"{page}.md has no heading {heading!r}"
        self.text = " ".join(match[2].split())

    def says(self, phrase):
        assert phrase in self.text

    def prints(self, phrase, *values):
        """Assert that the section has this phrase, whose numbers in braces are the values, rounded as they are printed."""
        self.says(phrase.replace("{", "").replace("}", ""))
        for printed, value in zip(re.findall(r"\{(.*?)\}", phrase), values, strict=True):
            number = printed.removesuffix("%")
            scale = 100 if printed.endswith("%") else 1
            decimals = len(number.partition(".")[2])
            assert round(scale * float(value), decimals) == float(number), phrase


def peptide_row(run, protein, number, intensity=100, **columns):
    """Return the row of a peptide with one fragment. Each number stands for another sequence."""
    sequence = "AG" + "".join("ADEFGHLNSV"[int(digit)] for digit in f"{number:05}") + "K"
    (row,) = spectrum(run, protein, sequence, ions={"y3": intensity}, **columns)
    return row
