"""A few precursors' spectra, run by run."""

from ionrepo.queries.ions.observations import open_runs, read_observations
from ionrepo.schema.connection.session import Connection
from ionrepo.science.ions.observations import Replicates, stacks


def replicates(db: Connection, precursor_ids: list[int], run_ids: list[int]) -> list[Replicates]:
    """Each precursor's matrix of runs by ions, in the order of their ids."""
    found = stacks(read_observations(db, precursor_ids, run_ids), open_runs(db))
    each = (stack[place] for stack in found for place in range(len(stack.spectra)))
    return sorted(each, key=lambda own: own.precursor_id)
