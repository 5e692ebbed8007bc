"""Where a model's spectra came from, which is where its confidence holds. A model's file has these fields by name."""

from typing import NamedTuple


class Dataset(NamedTuple):
    """A library, or an experiment's runs of one instrument and software."""

    name: str
    instrument: str | None
    software: str  # of a library, its format
    n_runs: int  # 0 for a library
    n_spectra: int


class Origin(NamedTuple):
    """The data that a model learned from, and those that its confidence was last fitted to."""

    learned_from: tuple[Dataset, ...] = ()  # empty if it is unknown
    recalibrated_on: tuple[Dataset, ...] = ()
