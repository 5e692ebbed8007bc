"""Which marks on outdated data concern a selection, whether completing them is quick, and what to say if it is not."""

from ionrepo.schema import outdated
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import listing, warn
from ionrepo.schema.runtime.messages import task

QUICK_PRECURSORS = 200_000  # summed over the runs; a few seconds of work

_ANY_BORROWER = """
    SELECT true
    FROM run
    WHERE id = ANY(%s)
        AND NOT EXISTS (
            SELECT
            FROM profile_total
            JOIN profile_pool ON profile_pool.id = pool_id
            WHERE run_id = run.id AND source = 'study'
        )
    LIMIT 1"""


def study_ids_of(db: Connection, run_ids: list[int]) -> list[int]:
    """Return the ids of these runs' studies."""
    return column(db, "SELECT DISTINCT study_id FROM run WHERE id = ANY(%s) ORDER BY 1", [run_ids])


def marks_on(db: Connection, run_ids: list[int], *, uses_profiles: bool) -> list[outdated.Mark]:
    """Return the marks that concern an answer about these runs. Some concern only one that `uses_profiles`."""
    marks = [mark for mark in outdated.stored_marks(db) if uses_profiles or mark.kind != outdated.RESPONSES]
    if not marks:
        return []
    study_ids = set(study_ids_of(db, run_ids))
    has_borrowers = bool(column(db, _ANY_BORROWER, [run_ids]))

    def concerns_runs(mark: outdated.Mark) -> bool:
        if mark.kind == outdated.BORROWING:
            return has_borrowers
        is_left_behind = mark.kind == outdated.Q_VALUES and not mark.has_runs  # its q-values would still vouch
        return mark.study_id is None or mark.study_id in study_ids or is_left_behind

    return list(filter(concerns_runs, marks))


def is_quick(db: Connection, marks: list[outdated.Mark], *, reads_whole_studies: bool) -> bool:
    """Return whether a question should complete these marks before it answers.

    One that `reads_whole_studies` can wait for their responses, as learning those takes about as long.
    """
    kinds = {mark.kind for mark in marks}
    if kinds <= {outdated.REGROUPING}:
        return False
    counted = [mark.study_id for mark in marks if not (reads_whole_studies and mark.kind == outdated.RESPONSES)]
    query = """SELECT coalesce(sum(n_precursors), 0)
               FROM run
               WHERE %(all)s
                   OR study_id = ANY(%(studies)s::int[])
                   OR %(borrowing)s AND study_id IN (SELECT study_id FROM run GROUP BY 1 HAVING count(*) = 1)"""
    parameters = {"all": outdated.TIMES in kinds, "borrowing": outdated.BORROWING in kinds, "studies": counted}
    (n_precursors,) = column(db, query, parameters)
    return n_precursors <= QUICK_PRECURSORS


def warn_of_marks(marks: list[outdated.Mark]) -> None:
    """Say that an answer is incomplete, and how to complete it."""
    completion = task("refresh", outdated=True)
    unfinished = [mark for mark in marks if mark.kind not in (outdated.REGROUPING, outdated.RESPONSES)]
    if unfinished:
        titles = listing(dict.fromkeys(mark.kind.title for mark in unfinished), len(outdated.KINDS))
        studies = listing(dict.fromkeys(mark.study for mark in unfinished if mark.study))
        where = f" for {studies}" if studies else ""
        warn(
            f"This answer is incomplete, and its numbers may change. These are outdated{where}: {titles}. A command "
            f"that changes them is still at work, or was interrupted. If it was, finish with {completion}."
        )
    if any(mark.kind == outdated.REGROUPING for mark in marks):
        warn(
            "This answer is incomplete: a FASTA has regrouped the proteins of only some runs. If that refresh was "
            f"interrupted, repeat it with {task('refresh', fasta=None)}."
        )
    with_older_responses = [mark.study for mark in marks if mark.kind == outdated.RESPONSES and mark.study]
    if with_older_responses:
        warn(
            f"The profile amounts of {listing(with_older_responses)} are incomplete: they rest on responses that were "
            f"learned before the latest runs arrived. Learn them again with {completion}."
        )
