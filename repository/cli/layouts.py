"""Which columns of each answer a terminal shows, and under which headings."""

from typing import Any

from ionrepo.cli.terminal import Layout

_MORE = "All columns, at full precision: --format csv."

UPLOAD = Layout(
    {
        "run": "run",
        "status": "status",
        "n_precursors": "precursors",
        "n_fragments": "fragments",
        "n_proteins": "proteins",
    }
)

RUNS = Layout(
    {
        **{name: name for name in ("run", "organism", "tissue", "software")},
        **{"n_precursors": "precursors", "n_fragments": "fragments", "n_proteins": "proteins"},
    },
    sections=lambda row: f"Experiment {row.experiment}",
    footer=_MORE,
)

STATS = Layout(
    {
        **{"item": "", "kind": "", "n_distinct": "distinct", "n_observations": "observations"},
        **{f"share_{n}_runs": f"in {n}+ runs" for n in (2, 3, 5, 10)},
    },
    percent=tuple(f"share_{n}_runs" for n in (2, 3, 5, 10)),
)


def _value(value: Any, form: str) -> str:
    return "-" if value != value else format(value, form)


def _channel(row: Any) -> str:
    return f" ({row.channel})" if isinstance(row.channel, str) else ""


def _precursor_heading(row: Any) -> str:
    role = f" (companion of {row.companion_of})" if row.role == "companion" else ""
    protein = row.protein if isinstance(row.protein, str) else "no protein"
    return (
        f"{protein}{role}  {row.peptidoform}/{row.charge}{_channel(row)}{'' if row.is_proteotypic else '  shared'}\n"
        f"m/z {_value(row.precursor_mz, '.4f')}"
        f"   rt_std {_value(row.rt_std, '.2f')} (SD {_value(row.rt_std_sd, '.2f')})"
        f"   p1 {_value(row.p1_mean, '.3g')} (CV {_value(row.p1_cv, '.1%')})   in {row.n_runs_precursor} run(s)"
    )


IONMAP = Layout(
    {
        **{"ion": "ion", "fragment_mz": "m/z", "n_runs": "runs", "n_experiments": "experiments"},
        **{"f1_mean": "f1", "f1_cv": "f1 CV", "f2_mean": "f2", "f2_cv": "f2 CV"},
    },
    percent=("f1_cv", "f2_cv"),
    sections=_precursor_heading,
)

STOICHIOMETRY = Layout(
    {
        **{"protein": "protein", "protein_group": "group", "n_runs": "runs", "ratio": "ratio", "ratio_sd": "SD"},
        **{"normalized": "normalized", "molar_fraction": "P1", "n_peptides": "peptides"},
    },
    sections=lambda row: f"{row.organism}, {row.tissue}{_channel(row)}: relative to {row.reference}",
)

STOICHIOMETRY_PER_RUN = Layout(
    {
        "protein": "protein",
        "protein_group": "group",
        "ratio": "ratio",
        "molar_fraction": "P1",
        "n_peptides": "peptides",
    },
    sections=lambda row: f"{row.run}{_channel(row)}: relative to {row.reference}",
)

QC = Layout(
    {
        **{"run": "run", "n_peptides": "peptides", "rt_median_min": "median\nRT min", "rt_iqr_min": "IQR\nmin"},
        **{"rt_iqr_share": "IQR\nshare", "fwhm_mean_min": "FWHM\nmin", "peptides_per_min": "peptides\nper min"},
        "flags": "flags",
    },
    percent=("rt_iqr_share",),
    hide_empty=("flags",),
)

_COUNTS = {"n_precursors": "precursors", "n_fragments": "fragments"}
LIBRARY_UPLOAD = Layout({"library": "library", "status": "status", "format": "format", **_COUNTS})
LIBRARIES = Layout({"library": "library", "format": "format", "organism": "organism", **_COUNTS})

_OPTIONAL = ("laboratory", "instrument", "condition", "sample", "fraction")
METADATA = Layout(
    {name: name for name in ("run", "experiment", "organism", "tissue", *_OPTIONAL)}, hide_empty=_OPTIONAL
)

REFERENCE_FILES = Layout({"file": "file", "kind": "kind", "n_entries": "entries"})

PROTEIN_ENTRIES = Layout(
    {
        **{"accession": "accession", "entry_name": "entry", "gene": "gene", "organism": "organism", "length": "length"},
        **{"n_runs": "runs", "uniparc": "UniParc", "identical_to": "identical to"},
    },
    hide_empty=("uniparc", "identical_to"),
    footer=_MORE,
)
