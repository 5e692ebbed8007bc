"""Annotating a pasted spectrum."""

from support.web import client_of

FORM = {"peptide": "PEPTIDEK/2", "peaks": "147.1128 30\r\n227.1026 50\r\n500 20"}


def test_the_page_and_the_route(repo, tmp_path):
    with client_of(repo, tmp_path) as client:
        assert [row["ion"] for row in client.post("/api/v1/annotate", data=FORM).json()] == ["y1", "b2", None]
        assert "<span>b2</span>" in client.post("/annotate", data=FORM).text
        refused = client.post("/annotate", data=FORM | {"peaks": "100 2\n300 </textarea>"})
        assert refused.status_code == 400 and "The spectrum, row 2" in refused.text
        assert refused.text.count("</textarea>") == 1
