"""A few precursors' spectra, run by run."""

from ionrepo.queries.ions.observations import open_search_run_ids, read_observations
from ionrepo.schema.connection.session import Connection
from ionrepo.science.ions.observations import Replicates, replicate_stacks


def replicates(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> list[Replicates]:
    """Return each precursor's intensities as a matrix of runs x ions, in the order of the precursors' ids."""
    observations = read_observations(db, precursor_ids, run_ids)
    precursors = [
        stack[place]
        for stack in replicate_stacks(observations, open_search_run_ids(db, run_ids))
        for place in range(len(stack.spectra))
    ]
    return sorted(precursors, key=lambda precursor: precursor.precursor_id)
