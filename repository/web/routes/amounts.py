"""Amounts: across tissues and conditions, within a complex, and as tables for other programs."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.reports.tables import grouping_of
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.web.rendering.responses import Asker, Filters, Many, Scope, download
from ionrepo.web.routes.ions import answered
from ionrepo.web.server.guards import NEEDS_VIEWER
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
    names = re.findall(r"[^\s,]+", proteins)
    options: dict[str, Any] = {"reference": reference, "complex": complex, "pathway": pathway}
    options |= {"method": method, "by": by}

    def ask(repo: Repository) -> dict[str, Any]:
        if not (names or complex or pathway):
            return {}
        table = repo.stoichiometry(names, **options, **scope)
        return {"table": table.rename(columns={grouping_of(table): "group"}).assign(organism=table["organism"])}

    return answered(
        request, site, "stoichiometry", ask, asked=options | {"protein": names}, groupings=_groupings(site, filters)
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

    def ask(repo: Repository) -> dict[str, Any]:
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

    return answered(request, site, "compare", ask, asked=asked, groupings=groupings)


def _groupings(site: Site, filters: Any) -> dict[str, list[str]]:
    """None where the filters are at fault, which the page then says."""
    with site.pool.repository() as repo, suppress(InputError, NotFoundError):
        return repo._groupings(filters)
    return {}


@api.get("/groupings")
def groupings(site: ThisSite, filters: Filters) -> dict[str, list[str]]:
    """The columns that `by` can name, each with its values."""
    with site.pool.repository() as repo:
        return repo._groupings(filters)


@api.get("/abundance")
def abundance(
    ask: Asker,
    scope: Scope,
    protein: Many,
    method: Method = "hi3",
    by: str = "tissue",
    normalize: bool = False,
    per_run: bool = False,
) -> Response:
    """P1 and fmol across species and tissues, or `by` another column."""
    options: dict[str, Any] = {"method": method, "by": by, "normalize": normalize, "per_run": per_run}
    return ask(lambda repo, output: repo.abundance(protein, output=output, **options, **scope))


@api.get("/compare")
def compare(ask: Asker, scope: Scope, a: str, b: str, by: str = "condition", normalize: bool = True) -> Response:
    """Each protein group's log2 ratio of `a` over `b`, with its interval and q-value."""
    return ask(lambda repo, output: repo.compare(a, b, by=by, normalize=normalize, output=output, **scope))


@api.get("/stoichiometry")
def stoichiometry(
    ask: Asker,
    scope: Scope,
    protein: Many,
    reference: str | None = None,
    complex: str | None = None,
    pathway: str | None = None,
    method: Method = "hi3",
    by: str = "tissue",
    per_run: bool = False,
) -> Response:
    """Amounts of proteins, or of a complex's or pathway's members, relative to a reference."""
    options: dict[str, Any] = {"reference": reference, "complex": complex, "pathway": pathway}
    options |= {"method": method, "by": by, "per_run": per_run}
    return ask(lambda repo, output: repo.stoichiometry(protein, output=output, **options, **scope))


@api.get("/matrix")
def matrix(
    site: ThisSite,
    filters: Scope,
    level: Literal["proteins", "peptides", "precursors"] = "proteins",
    method: Method = "profile",
    unit: Literal["amount", "fraction", "fmol"] = "amount",
    format: Literal["tsv", "csv", "parquet"] = "tsv",
) -> Response:
    """Amounts by runs, in one zip with the table of those runs."""

    def write(repo: Repository, file: Path) -> None:
        written = repo.export_matrix(file.with_suffix(f".{format}"), level=level, method=method, unit=unit, **filters)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for own in map(Path, written.loc[0, ["file", "sample_table"]]):
                archive.write(own, own.name)

    return download(site, f"{level}.zip", write)


@api.get("/msstats")
def msstats(site: ThisSite, filters: Scope, by: str = "condition") -> Response:
    """The fragments as the input of MSstats."""
    return download(site, "msstats.csv", lambda repo, file: repo.export_msstats(file, by=by, **filters))
