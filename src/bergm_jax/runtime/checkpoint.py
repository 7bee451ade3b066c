"""The file in which a job keeps what it has learnt: named records of arrays.

Any later version can go on from the lasting records, whose meaning is fixed:

| record | holds |
|---|---|
| `result...` | a finished fit or evidence |
| `runs...` | parameter values from the posterior, with the `stats` simulated at each, by labelled column |

The others, such as the chains' states, serve the algorithms and the layout that wrote them, and are otherwise
dropped.
"""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bergm_jax.errors import BergmError, warn
from bergm_jax.runtime.container import FilePath, Record, damaged, read_record, write_record

Arrays = dict[str, np.ndarray]
SeedRecord = int | list[int]
# Raise it when a change to the sampler or a method alters what a record that is not lasting means.
ALGORITHM_VERSION = 3
TURNS_LEFT = "turns left"  # in the record of a loop
NOT_WRITTEN = "The checkpoint could not be written. The run goes on, and will try again."
_RESULT, _RUNS = "result", "runs"  # how the names of the lasting records begin
MODEL, OF_ESTIMATOR = "network or model", "arguments of the method"  # parts of an identity
# Gives today's header for that of an earlier format, its groups of arrays, and the identity of this call.
Upgrade = Callable[[Record, Sequence[Arrays], Mapping[str, str]], Record]


class Layout(NamedTuple):
    """How a job holds its arrays. Its result does not depend on this, but its chains' states do."""

    columns: Sequence[str] = ()  # the label of each statistic
    padding: int = 0  # the nodes that the graphs have room for
    chain_method: str = ""


def _packed(groups: Sequence[Arrays]) -> tuple[list[str], Arrays]:
    """Thousands of small groups of arrays as one run of bytes. Most groups share a few layouts."""
    known: dict[str, int] = {}
    layouts = (json.dumps([[name, a.dtype.str, a.shape] for name, a in group.items()]) for group in groups)
    numbers = [known.setdefault(layout, len(known)) for layout in layouts]
    data = b"".join(array.tobytes() for group in groups for array in group.values())
    return list(known), {"numbers": np.array(numbers, np.int32), "data": np.frombuffer(data, np.uint8)}


def _unpacked(layouts: Sequence[str], arrays: Arrays) -> list[Arrays]:
    forms = [json.loads(layout) for layout in layouts]
    data = arrays["data"].tobytes()
    used = 0

    def take(dtype: str, shape: list[int]) -> np.ndarray:
        nonlocal used
        array = np.frombuffer(data, dtype, math.prod(shape), used)
        used += array.nbytes
        return array.reshape(shape).copy()

    return [{name: take(*form) for name, *form in forms[number]} for number in arrays["numbers"]]


class Checkpoint:
    """Opens the file if there is one. `identity` holds all that the job's result depends on, by name."""

    def __init__(
        self,
        path: FilePath,
        identity: Mapping[str, object],
        seed: SeedRecord | None,
        is_writer: bool = True,
        layout: Layout | None = None,
        upgrade: Upgrade | None = None,
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise BergmError(f"checkpoint must be the path of a file, not {path!r:.80}.")
        self.path, self.seed = Path(path).expanduser().absolute(), seed
        self._identity = {name: repr(value) for name, value in identity.items()}
        self._is_writer, self._has_failed = is_writer, False
        self.records: dict[str, Arrays] = {}
        self._layout = layout or Layout()
        self.set_aside: dict[str, Arrays] = {}  # the file's records that this job cannot go on from
        self.written_by: str | None = None  # what else wrote the file, if only its lasting records serve
        if self.path.is_dir():
            raise BergmError(f"checkpoint must be the path of a file, and {str(path)!r} is a folder.")
        if self.path.exists():
            self._open(upgrade)
        elif not self.path.parent.is_dir():
            raise BergmError(f"The folder of the checkpoint {str(path)!r} does not exist. Make it first.")

    def refusal(self, differences: str) -> BergmError:
        return self._unusable(f"is the checkpoint of another run, which differs in: {differences}")

    def _unusable(self, cause: str) -> BergmError:
        return BergmError(
            f"{str(self.path)!r} {cause}. It is left as it is. "
            "Give another path, or delete it to start afresh."
        )

    def _open(self, upgrade: Upgrade | None) -> None:
        kind, header, arrays = read_record(self.path)
        if kind != "checkpoint":
            raise self._unusable(f"holds a saved {kind}, not a checkpoint")
        try:
            groups = _unpacked(header["layouts"], arrays)
            if upgrade is not None and "columns" not in header:
                header = upgrade(header, groups, self._identity)
            differences = self._differences(header)
            records = dict(zip(header["names"], groups, strict=True))
            self.written_by = self._other_writer(header)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise damaged(self.path) from None
        if differences:
            raise self.refusal(", ".join(differences))
        self.seed = header["seed"]
        self.records = self._lasting(records, header["columns"]) if self.written_by else records
        self.set_aside = {name: record for name, record in records.items() if name not in self.records}

    def _other_writer(self, header: Record) -> str | None:
        own = (ALGORITHM_VERSION, list(self._layout.columns), self._layout.padding)
        if (header["algorithm"], header["columns"], header["padding"]) != own:
            return "another version of bergm-jax, whose algorithms differ"
        if header["chain_method"] != self._layout.chain_method:
            return f"a run with chain_method={header['chain_method']!r}, whose chains differ"
        return None

    def _lasting(self, records: Mapping[str, Arrays], columns: list[str]) -> dict[str, Arrays]:
        """With the runs in this job's order of columns. Runs that lack one of those are of no use."""
        own = list(self._layout.columns)
        lasting = {}
        for name, record in records.items():
            if name.startswith(_RESULT):
                lasting[name] = record
            elif name.startswith(_RUNS) and not record.get(TURNS_LEFT, 0) and set(own) <= set(columns):
                order = [columns.index(label) for label in own]
                lasting[name] = (
                    record if own == columns else record | {"stats": record["stats"].take(order, -1)}
                )
        return lasting

    def _differences(self, header: Record) -> list[str]:
        stored = header["identity"]
        own = self._identity
        names = [name for name in own | stored if stored.get(name) != own.get(name)]
        names = ["function"] if "function" in names else names
        return names + ["seed"] * (self.seed not in (None, header["seed"]))

    def save(self) -> bool:
        """Whether it worked. A write that fails leaves the last checkpoint whole, and ends no job."""
        if not self._is_writer:
            return True
        layouts, arrays = _packed(list(self.records.values()))
        header = {"identity": self._identity, "seed": self.seed, "algorithm": ALGORITHM_VERSION}
        header |= self._layout._asdict()
        try:
            write_record(
                self.path, "checkpoint", header | {"names": list(self.records), "layouts": layouts}, arrays
            )
        except (BergmError, OSError) as error:
            if not self._has_failed:
                self._has_failed = True
                warn(f"{NOT_WRITTEN} {error}")
            return False
        return True
