"""CSV and TSV are safe in a spreadsheet, unless they are written verbatim for a program."""

import codecs
import csv
import io

import pandas as pd

from ionrepo.reports.tables import encode, save

TABLE = pd.DataFrame({"=name": ["+Dox", "5 µg"], "is_it": [True, False], "maybe": [None, True], "n": [1, -1]})


def test_by_default_a_file_is_guarded_and_marked():
    expected = "'=name,is_it,maybe,n\n'+Dox,True,,1\n5 µg,False,True,-1\n".encode()
    assert encode(TABLE, "csv") == expected
    assert encode(TABLE, "csv", is_file=True) == codecs.BOM_UTF8 + expected


def test_capital_booleans_keep_the_guard():
    expected = "'=name,is_it,maybe,n\n'+Dox,TRUE,,1\n5 µg,FALSE,TRUE,-1\n"
    assert encode(TABLE, "csv", capital_booleans=True).decode() == expected


def test_verbatim_has_no_guard_and_no_mark(tmp_path):
    save(tmp_path / "table.tsv", TABLE, "tsv", verbatim=True)
    expected = "=name\tis_it\tmaybe\tn\n+Dox\tTRUE\t\t1\n5 µg\tFALSE\tTRUE\t-1\n"
    assert (tmp_path / "table.tsv").read_bytes() == expected.encode()


def test_verbatim_line_breaks_stay_in_their_cells():
    texts = ["a\rb", "a\nb", "a\r\n"]
    written = encode([{"text": text} for text in texts], "csv", verbatim=True).decode()
    assert list(csv.reader(io.StringIO(written, newline=""))) == [["text"], *([text] for text in texts)]
