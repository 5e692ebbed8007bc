"""A verdict says how little it rests on."""

import pytest

from ionrepo.reports.verdicts import BARELY_JUDGED, verdict_style, verdict_text


@pytest.mark.parametrize(
    ("verdict", "text", "style"),
    [
        (("pass", 9, 9), "pass", "pass"),
        (("pass", 4, 8), "pass (4 of 8 judged)", "pass"),
        (("pass", 4, 9), "pass (4 of 9 judged)", BARELY_JUDGED),
        (("fail", 1, 9), "fail (1 of 9 judged)", "fail"),
    ],
)
def test_wording_and_colour(verdict, text, style):
    assert verdict_text(*verdict) == text
    assert verdict_style(*verdict) == style
