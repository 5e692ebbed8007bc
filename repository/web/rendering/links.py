"""The addresses that pages link to, and the choices that these links take along."""

from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request

from ionrepo.api import Repository
from ionrepo.api.declaration import question_of
from ionrepo.web.server.parameters import CARRIED

API = "/api/v1"
_AMOUNT_CHOICES = ("method", "by", "pool_studies")  # of a page, which the proteins that are opened from it keep
_PROTEIN_COLUMNS = ("protein", "protein_group", "accession", "companion_of")


def address(*parts: object, **parameters: Any) -> str:
    """Return the address with this path and these parameters: address("runs", "a/b") is /runs/a%2Fb."""
    path = "/" + "/".join(quote(str(part), safe="") for part in parts)
    return with_parameters(path, **parameters)


def with_parameters(start: str, **parameters: Any) -> str:
    """Return an address with further parameters. A list repeats its parameter, and what is empty is left out."""
    query = urlencode(as_texts(parameters))
    if not query:
        return start
    return f"{start}&{query}" if "?" in start else f"{start}?{query}"


def as_texts(parameters: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return values as an address or a form holds them: a name and a text for each that is not empty."""
    pairs = []
    for name, value in parameters.items():
        values = value if isinstance(value, list | tuple) else [value]
        pairs += [(name, as_text(item)) for item in values if item not in (None, "")]
    return pairs


def as_text(value: Any) -> str:
    """Return a value as it is typed: true for True, 10 for 10.0, and nothing for None."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


class Links:
    """The links of one page. `arguments` are the values of the page's options."""

    def __init__(self, request: Request, arguments: Mapping[str, Any] | None = None) -> None:
        arguments = arguments or {}
        self._page_options = arguments.keys()
        self._carried = {name: request.query_params.getlist(name) for name in CARRIED if name in request.query_params}
        self._amount_choices = {name: arguments[name] for name in _AMOUNT_CHOICES if arguments.get(name)}
        self.peptide_query = with_parameters("", **self._carried)
        self.protein_query = with_parameters(self.peptide_query, **self._amount_choices)

    def page(self, *parts: object, **parameters: Any) -> str:
        """Return another page's address, with this one's filters."""
        return address(*parts, **(self._carried | parameters))

    def protein(self, name: str) -> str:
        """Return the address of a protein's page, with this one's filters and its choice of amounts."""
        return address("proteins", name) + self.protein_query

    def peptide(self, name: str) -> str | None:
        """Return the address of a peptide's page, with this one's filters."""
        return address("peptides", name) + self.peptide_query

    def of_cell(self, column: str, value: str) -> str | None:
        """Return where a table's cell leads, or None if it is no link."""
        if column in _PROTEIN_COLUMNS:
            return self.protein(value.partition(" + ")[0])  # a shared peptide leads to its first protein
        if column == "peptidoform":
            return self.peptide(value)
        if column == "comparison":
            return address("comparisons", value)
        if column == "study":
            return address("studies", value)
        return address("runs", value) if column == "run" else None

    def answer(self, method: str, /, **arguments: Any) -> str:
        """Return the address at which the API answers a question about the same runs as this page.

        `method` names a method of `Repository`, and `arguments` are its keywords.
        """
        question = question_of(getattr(Repository, method))
        filters = _only(self._carried, self._page_options & question.parameters.keys())
        by_flag = {question.parameters[name].flag: value for name, value in (filters | arguments).items()}
        return with_parameters(f"{API}{question.route}", **by_flag)


def _only(values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}
