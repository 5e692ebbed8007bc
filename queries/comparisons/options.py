"""What a user can choose of a comparison."""

from dataclasses import dataclass
from typing import Literal, get_args

from ionrepo.schema.runtime.errors import InputError, UsageError
from ionrepo.schema.runtime.messages import option

Level = Literal["proteins", "peptides", "precursors", "sites", "complexes", "pathways"]


@dataclass(frozen=True)
class ComparisonOptions:
    """The options of `Repository.compare`, which describes them."""

    a: str
    b: str
    by: str
    also: list[str]
    blocks: list[str]
    paired: bool
    level: Level
    normalize: bool
    background: list[str]
    pool_studies: bool

    def __post_init__(self) -> None:
        if self.level not in get_args(Level):
            raise InputError(f"The level is one of {', '.join(get_args(Level))}, not {self.level!r}.")
        if self.background and not self.normalize:
            raise UsageError(f"Set either {option('background')} or {option('normalize', False)}.")

    @property
    def groups(self) -> list[str]:
        """The compared levels of `by`, in the order of their numbers."""
        return [self.a, self.b, *self.also]
