"""Amounts: across tissues and conditions, within a complex, and as tables for other programs."""

from contextlib import suppress
from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from ionrepo.api.backend import Backend
from ionrepo.reports.tables import grouping_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.web.rendering.answers import answered
from ionrepo.web.server.guards import NEEDS_VIEWER
from ionrepo.web.server.parameters import TAKES_FILTERS, Filters, Scope, pasted_names
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["questions"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])
Method = Literal["hi3", "profile"]


@pages.get("/stoichiometry")
def stoichiometry_page(
    request: Request,
    site: ThisSite,
    scope: Scope,
    filters: Filters,
    proteins: str = "",
    reference: str = "",
    complex: str = "",
    pathway: str = "",
    method: Method = "profile",
    by: str = "tissue",
) -> Response:
    names = pasted_names(proteins)
    options: dict[str, Any] = {"reference": reference, "complex": complex, "pathway": pathway}
    options |= {"method": method, "by": by}

    def ask(repo: Backend) -> dict[str, Any]:
        if not (names or complex or pathway):
            return {}
        table = repo.stoichiometry(names, **options, **scope)
        return {"table": table.rename(columns={grouping_of(table): "group"}).assign(organism=table["organism"])}

    return answered(
        request,
        site,
        "amounts/stoichiometry",
        ask,
        asked=options | {"protein": names},
        groupings=_groupings(site, filters),
    )


@pages.get("/compare")
def compare_page(
    request: Request,
    site: ThisSite,
    scope: Scope,
    filters: Filters,
    a: str = "",
    b: str = "",
    by: str = "",
    normalize: bool = True,
) -> Response:
    groupings = {name: values for name, values in _groupings(site, filters).items() if len(values) > 1}
    by = by or ("condition" if "condition" in groupings else next(iter(groupings), "condition"))
    asked: dict[str, Any] = {"a": a, "b": b, "by": by, "normalize": normalize}

    def ask(repo: Backend) -> dict[str, Any]:
        if not (a and b):
            return {}
        table = repo.compare(**asked, **scope)
        is_one_sided = table["log2_ratio"].isna()
        return {
            "table": table[~is_one_sided],
            "one_sided": table[is_one_sided],
            "first": table.iloc[0],
            "n_significant": (table["q_value"] <= 0.05).sum(),
        }

    return answered(request, site, "amounts/compare", ask, asked=asked, groupings=groupings)


def _groupings(site: Site, filters: Any) -> dict[str, list[str]]:
    """None where the filters are at fault, which the page then says."""
    with site.pool.repository() as repo, suppress(InputError, NotFoundError):
        return repo.groupings(**filters)
    return {}


@api.get("/groupings", openapi_extra=TAKES_FILTERS)
def groupings(site: ThisSite, filters: Filters) -> dict[str, list[str]]:
    """The columns that `by` can name, each with its values."""
    with site.pool.repository() as repo:
        return repo.groupings(**filters)
