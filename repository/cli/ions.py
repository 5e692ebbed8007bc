"""How the commands about ions show their answers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout, channel_suffix, number_or_dash
from ionrepo.schema.runtime.errors import listing

if TYPE_CHECKING:
    pass


def prediction_heading(row: Any, rt_std: float | None) -> str:
    """Return the two lines that head a predicted precursor's ions."""
    return (
        f"{row.peptidoform}/{row.charge}  PREDICTED, confidence {row.confidence:.2f} for {row.confidence_holds_for}\n"
        f"m/z {row.precursor_mz:.4f}   rt_std {number_or_dash(rt_std, '.1f')}"
    )


def _precursor_mz(row: Any) -> str:
    if row.theoretical_precursor_mz is None:
        return f"reported m/z {number_or_dash(row.precursor_mz, '.4f')}"
    return f"m/z {row.theoretical_precursor_mz:.4f}"


def _precursor_heading(row: Any) -> str:
    protein = row.protein if isinstance(row.protein, str) else "no protein"
    if getattr(row, "is_predicted", False):
        return f"{protein}  {prediction_heading(row, row.rt_std_predicted)}"
    role = f" (companion of {row.companion_of})" if row.role == "companion" else ""
    sharing = "" if row.is_proteotypic else "  shared"
    return (
        f"{protein}{role}  {row.peptidoform}/{row.charge}{channel_suffix(row)}{sharing}\n"
        f"{_precursor_mz(row)}"
        f"   rt_std {number_or_dash(row.rt_std, '.2f')} (SD {number_or_dash(row.rt_std_sd, '.2f')})"
        f"   p1 {number_or_dash(row.p1_mean, '.3g')} (CV {number_or_dash(row.p1_cv, '.1%')})"
        f"   in {row.n_runs_precursor} run(s)"
    )


def _spectrum_heading(row: Any) -> str:
    precursor = f"{row.peptidoform}/{row.charge}{channel_suffix(row)}"
    coverage = number_or_dash(row.coverage, ".0%")
    if row.pattern:
        return f"{precursor}: pattern {row.pattern} covers {coverage}: {listing(row.runs.split(';'), 4)}"
    heading = f"{precursor}: consensus of {row.n_spectra} run(s)"
    if row.n_patterns:
        heading += f"; {row.n_patterns} pattern(s) cover {coverage}"
    if row.coverage_held_out is not None:
        heading += f" (held out {row.coverage_held_out:.0%}, shuffled {row.coverage_shuffled:.0%})"
    return heading


def _run_spectrum_heading(row: Any) -> str:
    return (
        f"{row.peptidoform}/{row.charge}{channel_suffix(row)} in {row.run}: "
        f"pattern {row.pattern or 'none'}, dot product {number_or_dash(row.similarity, '.3f')}"
    )


# An m/z is shown for use, so it is the theoretical one. An unconfirmed label has none.
_REPORTED_MZ = {"fragment_mz": "theoretical_fragment_mz", "precursor_mz": "theoretical_precursor_mz"}
ION_MAP = Layout(
    {
        "ion": "ion",
        "theoretical_fragment_mz": "m/z",
        "fragment_mz": "reported m/z",
        "n_runs": "runs",
        "n_experiments": "experiments",
        "f1_mean": "f1",
        "f1_cv": "f1 CV",
        "f2_mean": "f2",
        "f2_cv": "f2 CV",
    },
    percent=("f1_cv", "f2_cv"),
    sections=_precursor_heading,
    stand_ins=_REPORTED_MZ,
)
_COMPLETED_MAP = replace(ION_MAP, columns={**ION_MAP.columns, "f2_predicted": "predicted f2"})
_EXPLANATION = Layout(
    {"peptidoform": "peptidoform", "charge": "charge", "is_chosen": "chosen", "reason": "reason"},
    sections=lambda row: f"{row.protein}{channel_suffix(row)}",
)
_SPECTRUM = Layout(
    {
        "ion": "ion",
        "theoretical_fragment_mz": "m/z",
        "fragment_mz": "reported m/z",
        "n_runs": "runs",
        "f2_mean": "f2",
        "f2_cv": "f2 CV",
        "f1_mean": "f1",
        "f1_cv": "f1 CV",
    },
    percent=("f1_cv", "f2_cv"),
    sections=_spectrum_heading,
    stand_ins=_REPORTED_MZ,
)
_RUN_SPECTRA = Layout(
    {
        "ion": "ion",
        "theoretical_fragment_mz": "m/z",
        "fragment_mz": "reported m/z",
        "intensity": "intensity",
        "f1": "f1",
        "f2": "f2",
        "f2_scaled": "f2 scaled",
    },
    sections=_run_spectrum_heading,
    stand_ins=_REPORTED_MZ,
)
_PRECURSORS = Layout(
    {
        "peptidoform": "peptidoform",
        "charge": "z",
        "theoretical_precursor_mz": "m/z",
        "precursor_mz": "reported m/z",
        "channel": "channel",
        "protein_group": "protein",
        "n_runs": "runs",
        "q_value": "best q",
        "rt_std": "rt_std",
    },
    hide_empty=("channel",),
    stand_ins=_REPORTED_MZ,
    footer=MORE_COLUMNS,
)


@presents(Repository.ionmap)
def ionmap(call: Call) -> None:
    if call.arguments["explain"]:
        layout = _EXPLANATION
    elif call.arguments["predict"] or "model" in call.arguments:
        layout = _COMPLETED_MAP
    else:
        layout = ION_MAP
    call.output.show(call.answer(), layout)


@presents(Repository.spectrum)
def spectrum(call: Call) -> None:
    table = call.table()
    call.output.show(table, _RUN_SPECTRA if "run" in table else _SPECTRUM)


shown_as(Repository.precursors, _PRECURSORS)
