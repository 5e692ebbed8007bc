"""A run's quality verdict in words, the same in every interface. Importing this loads no heavy library.

The functions take the columns `status`, `n_judged` and `n_metrics` of a row of `qc`.
"""

BARELY_JUDGED = "barely-judged"


def judged_text(n_judged: int, n_metrics: int) -> str:
    """Return what a status rests on, such as "1 of 9 judged"; or nothing, if all metrics were judged."""
    return "" if n_judged == n_metrics else f"{n_judged} of {n_metrics} judged"


def verdict_text(status: str, n_judged: int, n_metrics: int) -> str:
    """Return the status, and what it rests on unless all metrics were judged: "pass (1 of 9 judged)"."""
    judged = judged_text(n_judged, n_metrics)
    return f"{status} ({judged})" if judged else status


def verdict_style(status: str, n_judged: int, n_metrics: int) -> str:
    """Return the name of a verdict's colour: its status, or BARELY_JUDGED for a pass on under half of the metrics."""
    if status == "pass" and 2 * n_judged < n_metrics:
        return BARELY_JUDGED
    return status
