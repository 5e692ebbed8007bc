"""Where a model's spectra came from, which is where its confidence holds."""

from typing import NamedTuple


class Dataset(NamedTuple):
    """A library, or an experiment's runs of one instrument and software."""

    name: str
    instrument: str | None
    software: str  # of a library, its format
    n_runs: int  # 0 for a library
    n_spectra: int


class Origin(NamedTuple):
    learned_from: tuple[Dataset, ...] = ()  # empty if it is unknown
    recalibrated_on: tuple[Dataset, ...] = ()
