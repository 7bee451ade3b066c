"""The file in which a job keeps its finished steps."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bergm_jax.errors import BergmError, warn
from bergm_jax.runtime.container import damaged, read_record, write_record

Arrays = dict[str, np.ndarray]
# Raise it when a change of algorithm makes old steps unfit to continue from.
ALGORITHM_VERSION = 1
# The part of an identity that only loops depend on. A file without loops serves whatever it is.
OF_LOOPS = "arguments of the method"


class _Packed(NamedTuple):
    """Thousands of small groups of arrays as one run of bytes. Most groups share a few layouts."""

    layouts: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()  # of each group's layout
    data: bytes = b""

    def extended(self, groups: list[Arrays]) -> "_Packed":
        known = {layout: number for number, layout in enumerate(self.layouts)}
        layouts = (
            json.dumps([[name, a.dtype.str, a.shape] for name, a in group.items()]) for group in groups
        )
        numbers = tuple(known.setdefault(layout, len(known)) for layout in layouts)
        parts = (array.tobytes() for group in groups for array in group.values())
        return _Packed(tuple(known), self.numbers + numbers, b"".join([self.data, *parts]))

    def groups(self) -> list[Arrays]:
        layouts, used = [json.loads(layout) for layout in self.layouts], 0

        def take(dtype: str, shape: list[int]) -> np.ndarray:
            nonlocal used
            array = np.frombuffer(self.data, dtype, math.prod(shape), used)
            used += array.nbytes
            return array.reshape(shape).copy()

        return [{name: take(*form) for name, *form in layouts[number]} for number in self.numbers]


class Checkpoint:
    """Opens the file if there is one. `identity` holds all that the job's course depends on, by name."""

    def __init__(self, path: Any, identity: dict[str, Any], seed: Any, is_writer: bool = True) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise BergmError(f"checkpoint must be the path of a file, not {path!r:.80}.")
        self.path, self.seed = Path(path).expanduser().absolute(), seed
        self._identity = {name: repr(value) for name, value in identity.items()}
        self._is_writer, self._has_failed = is_writer, False
        self._history: tuple[list[Arrays], dict[int, Arrays]] = ([], {})
        self.loops: dict[int, Arrays] = {}  # the latest state of each, by its number
        self._packed = _Packed()  # the steps as of the last save
        if self.path.is_dir():
            raise BergmError(f"checkpoint must be the path of a file, and {str(path)!r} is a folder.")
        if self.path.exists():
            self._open()
        elif not self.path.parent.is_dir():
            raise BergmError(f"The folder of the checkpoint {str(path)!r} does not exist. Make it first.")

    @property
    def steps(self) -> list[Arrays]:
        return self._history[0]

    @property
    def states(self) -> dict[int, Arrays]:
        return self._history[1]

    def add(self, step: Arrays, states: dict[int, Arrays]) -> None:
        # One assignment, so that Ctrl-C cannot part a step from its states.
        self._history = ([*self.steps, step], states)

    def refusal(self, differences: str) -> BergmError:
        return self._unusable(f"is the checkpoint of another run, which differs in: {differences}")

    def _unusable(self, cause: str) -> BergmError:
        return BergmError(
            f"{str(self.path)!r} {cause}. It is left as it is. "
            "Give another path, or delete it to start afresh."
        )

    def _open(self) -> None:
        kind, record, arrays = read_record(self.path)
        if kind != "checkpoint":
            raise self._unusable(f"holds a saved {kind}, not a checkpoint")
        try:
            stored, holders = record["identity"], record["holders"]
            loops = record.get("loops", [])
            differences = [
                name for name in {**self._identity, **stored} if stored.get(name) != self._identity.get(name)
            ]
            differences = [name for name in differences if loops or name != OF_LOOPS]
            differences = ["function"] if "function" in differences else differences
            differences += ["seed"] * (self.seed not in (None, record["seed"]))
            differences += ["version of the algorithms"] * (record["algorithm"] != ALGORITHM_VERSION)
            groups = _Packed(record["layouts"], tuple(arrays["numbers"]), arrays["data"].tobytes()).groups()
        except (LookupError, TypeError, ValueError, AttributeError):
            raise damaged(self.path) from None
        if differences:
            raise self.refusal(", ".join(differences))
        self.seed, n_steps = record["seed"], len(groups) - len(holders) - len(loops)
        rest = iter(groups[n_steps:])
        self._history = (groups[:n_steps], {number: next(rest) for number in holders})
        self.loops = dict(zip(loops, rest, strict=True))

    def save(self) -> None:
        """A write that fails leaves the last checkpoint whole, and does not end the job."""
        if not self._is_writer:
            return
        self._packed = self._packed.extended(self.steps[len(self._packed.numbers) :])
        layouts, numbers, data = self._packed.extended([*self.states.values(), *self.loops.values()])
        record = {"identity": self._identity, "seed": self.seed, "algorithm": ALGORITHM_VERSION}
        record |= {"holders": list(self.states), "loops": list(self.loops), "layouts": layouts}
        arrays = {"numbers": np.array(numbers, np.int32), "data": np.frombuffer(data, np.uint8)}
        try:
            write_record(self.path, "checkpoint", record, arrays)
        except (BergmError, OSError) as error:
            if not self._has_failed:
                self._has_failed = True
                warn(f"The checkpoint could not be written. The run goes on, and will try again. {error}")
