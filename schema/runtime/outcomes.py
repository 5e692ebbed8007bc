"""Loading several files one by one, so that a bad one stops no other and the user learns what became of each."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ionrepo.schema.runtime.errors import ConflictError, InputError
from ionrepo.schema.runtime.text import one_line


class _Refusal(NamedTuple):
    file_name: str
    error: InputError | ConflictError


class FileOutcomes:
    """What became of each file so far."""

    def __init__(self) -> None:
        self._refusals: list[_Refusal] = []
        self._other_lines: list[str] = []

    @contextmanager
    def attempting(self, file_name: str) -> Iterator[None]:
        """Run a block of work on one file. If it refuses the file, keep the error for `raise_if_any_refused`."""
        try:
            yield
        except (InputError, ConflictError) as error:
            self._refusals.append(_Refusal(file_name, error))

    def add(self, file_name: str, outcome: str) -> None:
        """Record what became of a file that was not refused, as in "loaded"."""
        self._other_lines.append(f"{file_name}: {outcome}.")

    def raise_if_any_refused(self) -> None:
        """Raise an error with a line for each file, the refused ones first. An only file's error is raised as it is.

        It is a ConflictError if all refusals were, and else an InputError.
        """
        if not self._refusals:
            return
        n_files = len(self._refusals) + len(self._other_lines)
        if n_files == 1:
            raise self._refusals[0].error
        lines = [f"{len(self._refusals)} of {n_files} files could not be loaded."]
        lines += [f"{file_name}: not loaded. {one_line(error.message)}" for file_name, error in self._refusals]
        lines += self._other_lines
        are_all_conflicts = all(isinstance(refusal.error, ConflictError) for refusal in self._refusals)
        error_type = ConflictError if are_all_conflicts else InputError
        raise error_type("\n".join(lines))
