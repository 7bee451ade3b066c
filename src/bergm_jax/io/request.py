"""What the user asked of a reader, and what the reader has to say back."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeAlias

from bergm_jax.errors import BergmError
from bergm_jax.network.draft import Codes, Coding

FilePath: TypeAlias = str | os.PathLike
Choice: TypeAlias = str | int | None  # a name, or a number from 1


@dataclasses.dataclass(frozen=True)
class Record:
    def but(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


@dataclasses.dataclass(frozen=True)
class Request(Record):
    """The arguments of `read_network`, where None means "tell from the file"."""

    coding: Coding = Coding()  # noqa: RUF009  # it is frozen
    directed: bool | None = None
    bipartite: str | bool | None = None
    network: Choice = None
    id_column: Choice = None
    nodes_sheet: Choice = None
    absent: Codes = None
    format: str | None = None
    header: bool | None = None
    row_names: bool | None = None
    ends: Sequence[str | int] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = dataclasses.field(default_factory=list)  # what was assumed
    warnings: list[str] = dataclasses.field(default_factory=list)  # what was dropped, or may be wrong

    def anew(self) -> Self:
        """For another table, whose notes are its own."""
        return self.but(notes=[], warnings=[])

    def coded(self, **changes: Any) -> Self:
        return self.but(coding=dataclasses.replace(self.coding, **changes))


def refuse_table_arguments(request: Request, what: str) -> None:
    for name in ("ends", "header", "row_names"):
        if getattr(request, name) is not None:
            raise BergmError(f"{name}= applies to tables only, and this is {what}. Leave it out.")


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextlib.contextmanager
def as_damage(what: str) -> Iterator[None]:
    """Around the parsing of a binary format, where damage can run into any error."""
    try:
        yield
    except (BergmError, MemoryError):
        raise
    except RecursionError:
        raise BergmError(f"The {what} nests its objects too deeply. Save the network alone.") from None
    except Exception as error:
        raise BergmError(
            f"The {what} is damaged ({type(error).__name__}: {str(error)[:200]}). Save it again, or as CSV."
        ) from error
