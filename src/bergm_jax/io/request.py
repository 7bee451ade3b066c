"""What the user asked of a reader, and what the reader has to say back."""

from dataclasses import dataclass, field

from bergm_jax.errors import BergmError
from bergm_jax.network.draft import Coding


@dataclass
class Request:
    """The arguments of `read_network`, where None means "tell from the file"."""

    coding: Coding = field(default_factory=Coding)
    directed: bool | None = None
    bipartite: str | bool | None = None
    network: str | int | None = None
    format: str | None = None
    header: bool | None = None
    row_names: bool | None = None
    ends: tuple[str | int, str | int] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed
    doubts: list[str] = field(default_factory=list)  # what was dropped, or may be wrong


def refuse_table_arguments(request: Request, what: str) -> None:
    for name in ("ends", "header", "row_names"):
        if getattr(request, name) is not None:
            raise BergmError(f"{name}= applies to tables only, and this is {what}. Leave it out.")


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
