"""What a compiled program should cost on an A100, read from the text of its program.

A kernel takes the longest of its launch, its element operations and its traffic with memory. That is an
estimate, good to a factor of two or three.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

LAUNCH_SECONDS, OPERATIONS_PER_SECOND, BYTES_PER_SECOND = 3e-6, 5e12, 1e12
WAIT_SECONDS = 20e-6  # for the host, at each test of a loop whose length is not known
_NO_KERNEL = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element"}
_NO_WORK = _NO_KERNEL | {"reshape", "broadcast", "iota", "slice", "transpose"}  # within a kernel
_READS_PART, _WRITES_PART = ("gather", "dynamic-slice"), ("scatter", "dynamic-update-slice")
_ELIMINATION = r'custom_call_target="[^"]*(getrf|lu_pivots|triangularSolve)'
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)")


class Unpriced(Exception):
    """The program has a part whose cost cannot be read from it."""


class _Instruction(NamedTuple):
    counts: list[int]  # the elements of each result
    n_bytes: int
    opcode: str
    operands: list[str]
    rest: str
    axes: list[int]  # of the first result

    def detail(self, pattern: str) -> str | None:
        found = re.search(pattern, self.rest)
        return found and found[1]

    def called(self, key: str) -> str:
        return str(self.detail(key + r"=%([^\s,]+)"))


_Computation = dict[str, _Instruction]


class Launch(NamedTuple):
    name: str
    operations: float
    n_bytes: float

    @property
    def seconds(self) -> float:
        return max(LAUNCH_SECONDS, self.operations / OPERATIONS_PER_SECOND, self.n_bytes / BYTES_PER_SECOND)


def seconds_of(launches: Sequence[Launch]) -> float:
    return sum(each.seconds for each in launches)


class Price(NamedTuple):
    """The kernels of a call."""

    once: list[Launch]
    at_each_test: list[Launch]
    step: list[Launch]
    steps_per_test: int

    def seconds(self, steps: float) -> float:
        """Of a call whose slowest chain takes so many steps."""
        tests = math.ceil(steps / self.steps_per_test)
        between = self.steps_per_test * seconds_of(self.step) + seconds_of(self.at_each_test)
        return seconds_of(self.once) + WAIT_SECONDS + tests * (between + WAIT_SECONDS)


def _parsed(text: str) -> dict[str, _Computation]:
    program: dict[str, _Computation] = {}
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            computation = program.setdefault("ENTRY" if head[1] else head[2], {})
        elif found := _INSTRUCTION.match(re.sub(r"/\*.*?\*/", "", line)):
            name, shape, opcode, operands, rest = found.groups()
            arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
            axes = [[*map(int, re.findall(r"\d+", each))] for _, each in arrays]
            counts = [*map(math.prod, axes)]
            widths = [max(int(bits or 8) // 8, 1) for bits, _ in arrays]
            n_bytes = sum(count * width for count, width in zip(counts, widths, strict=True))
            computation[name] = _Instruction(
                counts, n_bytes, opcode, re.findall(r"%([^\s,]+)", operands), rest, axes[0] if axes else []
            )
    return program


def _update(computation: _Computation, write: _Instruction) -> _Instruction:
    return computation[write.operands[-1 if write.opcode == "scatter" else 1]]


def _operations(computation: _Computation, instruction: _Instruction) -> float:
    opcode, elements = instruction.opcode, sum(instruction.counts)
    if opcode in ("conditional", "custom-call"):
        raise Unpriced(f"it has a {opcode}")
    if opcode == "dot":
        summed = map(int, re.findall(r"\d+", str(instruction.detail(r"lhs_contracting_dims=\{(.*?)\}"))))
        return 2 * elements * math.prod(computation[instruction.operands[0]].axes[each] for each in summed)
    if opcode in _WRITES_PART:
        return sum(_update(computation, instruction).counts)
    if opcode == "sort":  # by a sorting network
        return elements * math.log2(min(max(instruction.counts[0], 2), 1 << 14)) ** 2
    if opcode == "reduce-window":
        return elements * math.prod(map(int, str(instruction.detail(r"size=([\dx]+)")).split("x")))
    if opcode == "reduce":
        return sum(computation[instruction.operands[0]].counts) * len(instruction.counts)
    return 0 if opcode in _NO_WORK else elements


def _traffic(fused: _Computation) -> float:
    """An input that is only gathered from, or updated in place, counts for the part that is touched."""
    root = list(fused.values())[-1]
    total = (_update(fused, root) if root.opcode in _WRITES_PART else root).n_bytes
    for name, source in fused.items():
        if source.opcode != "parameter":
            continue
        aliases = {name} | {key for key, each in fused.items() if each[2:4] == ("bitcast", [name])}
        users = [each for key, each in fused.items() if key not in aliases and aliases & set(each.operands)]
        uses = {each.opcode if each.operands[0] in aliases else "whole" for each in users}
        if not uses <= set(_WRITES_PART):
            touched = sum(each.n_bytes for each in users) if uses <= set(_READS_PART) else source.n_bytes
            total += min(source.n_bytes, touched)
    return total


def _trips(loop: _Instruction) -> int | None:
    found = loop.detail(r'known_trip_count":\{"n":"(\d+)"')
    return None if found is None else int(found)


def _launches(program: dict[str, _Computation], name: str, apart: _Instruction | None = None) -> list[Launch]:
    computation, launches = program[name], []
    for key, each in computation.items():
        if each.opcode in _NO_KERNEL or each is apart:
            continue
        if each.opcode == "fusion":
            fused = program[each.called("calls")]
            launches.append(
                Launch(key, sum(_operations(fused, part) for part in fused.values()), _traffic(fused))
            )
        elif each.opcode == "while":
            if (trips := _trips(each)) is None:
                raise Unpriced("it has a loop whose length depends on the network")
            launches += trips * _launches(program, each.called("body"))
        elif each.detail(_ELIMINATION):  # a column at a time
            launches += each.axes[-1] * [Launch(key, 2 * sum(each.counts), 2 * each.n_bytes)]
        elif each.opcode == "call":
            launches += _launches(program, each.called("to_apply"))
        else:
            read = sum(computation[operand].n_bytes for operand in each.operands)
            launches.append(Launch(key, _operations(computation, each), read + each.n_bytes))
    return launches


def launches_of(text: str) -> list[Launch]:
    """Of a program whose loops all have known lengths."""
    return _launches(_parsed(text), "ENTRY")


def price_of(text: str) -> Price:
    """Of a program for one network: a loop until all chains are done, around one of a few steps."""
    program = _parsed(text)
    try:
        outer = next(
            each for each in program["ENTRY"].values() if each.opcode == "while" and not _trips(each)
        )
        body = outer.called("body")
        inner = next(each for each in program[body].values() if each.opcode == "while")
    except (KeyError, StopIteration):
        raise Unpriced("its loops were compiled in another way") from None
    return Price(
        _launches(program, "ENTRY", outer),
        _launches(program, body, inner) + _launches(program, outer.called("condition")),
        _launches(program, inner.called("body")),
        _trips(inner) or 1,
    )
