"""The one module that decides where chains run: on threads, under vmap, on which devices and hosts."""

import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import KeyPath
from jaxtyping import ArrayLike, PyTree

from bergm_jax.graph.native import cpu_device
from bergm_jax.graph.ops import Index, at, put, repeat
from bergm_jax.sampler.kernel import LANES_AT_ONCE, Loop
from bergm_jax.sampler.rendezvous import has_company, together
from bergm_jax.sampler.vectorized import CHAIN_AXIS, NETWORK_AXIS

Function = Callable[..., PyTree]  # of the static arguments, what all chains share, and one chain
Static = tuple[Hashable, ...]
Program = jax.stages.Wrapped
Shapes = tuple[Hashable, tuple[tuple[tuple[int, ...], np.dtype], ...]]  # a tree's structure, and its leaves

FIT_WIDTH = 32  # with more chains, each run of a fit would be too short to forget its start
_DEVICE_AXIS = "device"
_LEAST_STEPS_FOR_THREADS = 10_000  # of all chains; fewer take less time than handing them over
_MOST_IN_TURN = 16  # chains in one native call, which spreads its fixed cost thinly enough
_MOST_BYTES_IN_TURN = 1 << 20  # of their arguments, which are copied whether or not the call is full
_STEPS_IN_TURN = 200_000  # beyond this the fixed cost is nothing, and smaller calls keep all cores busy
BATCH_SIZES = (1, 32, 1024)  # of the calls of many fits. Each is compiled apart
_ARITHMETIC_SIZES = (1, 32)
_MOST_BYTES_OF_A_BATCH = 1 << 29  # of its arguments and results; its loops need several times as much
_STEPS_OF_A_SHORT_CALL = 1 << 12


def default_width(on_cpu: int, lanes: int, most: int) -> int:
    """How many chains to run, if each has so many lanes under vmap, or 0 on the CPU's cores.

    An accelerator takes as many as fill it. It never depends on the number of cores or
    devices, so neither do draws.
    """
    return max(on_cpu, min(most, LANES_AT_ONCE // lanes) if lanes else 0)


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(n_cores(), thread_name_prefix="bergm-chain")


def on_threads(tasks: Sequence[Callable[[], PyTree]]) -> list[PyTree]:
    """Compiled calls release the GIL. The caller only waits, so Ctrl-C reaches it at once."""
    futures = [_pool(os.getpid()).submit(task) for task in tasks]
    try:
        while wait(futures, timeout=0.2).not_done:
            pass
    finally:
        for future in futures:
            future.cancel()
    return [future.result() for future in futures]


def is_first_process() -> bool:
    return jax.process_index() == 0


def _gathered(tree: PyTree) -> PyTree:
    """Arrays of every process, joined along their first axis."""
    from jax.experimental.multihost_utils import process_allgather

    return jax.tree.map(np.asarray, process_allgather(tree, tiled=True))


def agree(wish: bool) -> bool:
    """Whether any process under `jax.distributed` has the wish."""
    return bool(_gathered(np.array([wish])).any()) if jax.process_count() > 1 else wish


def from_first_process(words: np.ndarray) -> np.ndarray:
    return _gathered(words[None])[0] if jax.process_count() > 1 else words


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), (_DEVICE_AXIS,))


def _sharded(tree: PyTree, spec: PartitionSpec) -> PyTree:
    if jax.device_count() == 1:
        return jax.device_put(tree)
    sharding = NamedSharding(_mesh(), spec)

    def spread(leaf: ArrayLike) -> jax.Array:
        if isinstance(leaf, jax.Array) and leaf.sharding == sharding:
            return leaf
        leaf = np.asarray(leaf)
        return jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__)

    return jax.tree.map(spread, tree)


def place(tree: PyTree, chain_method: str) -> PyTree:
    """Put what all chains share where they run, once. That of one among many fits waits for its batch."""
    if chain_method == "parallel":
        return jax.device_put(tree, cpu_device())
    return jax.tree.map(np.asarray, tree) if has_company() else _sharded(tree, PartitionSpec())


def _split(size: int) -> PartitionSpec:
    """Of a batch of networks: over the devices, if they can take equal shares."""
    return PartitionSpec() if size % jax.device_count() else PartitionSpec(_DEVICE_AXIS)


def _in_32_bits(function: Function) -> Function:
    """Under x64 a Python number in a kernel or a term would be 64 bits wide, which TPUs lack.

    A matrix product in a user's term gets all 32, where a GPU or a TPU would by default use fewer.
    """

    def kernel(*arguments: PyTree) -> PyTree:
        with jax.enable_x64(False), jax.default_matmul_precision("highest"):
            return function(*arguments)

    return kernel


@functools.cache
def in_turn(function: Function, static: Static) -> Program:
    """The first `count` of some chains, one after another. A call costs as much as some thousand steps."""

    def run(shared: PyTree, given: tuple[PyTree, Index]) -> PyTree:
        chains, count = given
        one = jax.jit(functools.partial(function, *static))

        def chain(number: Index) -> PyTree:
            return jax.tree.map(lambda leaf: at(leaf, number), chains)

        def add(number: Index, results: PyTree) -> PyTree:
            return jax.tree.map(lambda rows, row: put(rows, number, row), results, one(shared, chain(number)))

        size, shapes = len(jax.tree.leaves(chains)[0]), one.eval_shape(shared, chain(0))
        return repeat(count, add, jax.tree.map(lambda row: jnp.zeros((size, *row.shape), row.dtype), shapes))

    return jax.jit(_in_32_bits(run))


def over_chains(function: Function, static: Static) -> Function:
    return _in_32_bits(jax.vmap(functools.partial(function, *static), (None, 0), axis_name=CHAIN_AXIS))


@functools.cache
def vectorized(function: Function, static: Static) -> Program:
    """Each device takes its share of the chains, and never waits for another inside a call."""
    mapped = over_chains(function, static)
    if jax.device_count() == 1:
        return jax.jit(mapped)
    split = PartitionSpec(_DEVICE_AXIS)
    return jax.jit(
        jax.shard_map(
            mapped, mesh=_mesh(), in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )
    )


@functools.cache
def over_networks(function: Function, static: Static, split: PartitionSpec) -> Program:
    """Each network keeps its own numbers of draws and steps."""
    mapped = _in_32_bits(jax.vmap(over_chains(function, static), axis_name=NETWORK_AXIS))
    if jax.device_count() == 1:
        return jax.jit(mapped)
    return jax.jit(jax.shard_map(mapped, mesh=_mesh(), in_specs=split, out_specs=split, check_vma=False))


def _padded(chains: PyTree, multiple: int) -> PyTree:
    spare = np.zeros(-len(jax.tree.leaves(chains)[0]) % multiple, int)
    return jax.tree.map(lambda leaf: np.concatenate([leaf, leaf[spare]]), chains) if len(spare) else chains


_compiling = threading.Lock()
_compiled: set[tuple[object, ...]] = set()


def _run_parallel(program: Program, shared: PyTree, chains: PyTree, steps: float) -> PyTree:
    if jax.process_count() > 1:
        chains = _padded(chains, jax.process_count())
    columns, layout = jax.tree.flatten(chains)
    size = int(np.clip(_MOST_BYTES_IN_TURN // sum(column[0].nbytes for column in columns), 1, _MOST_IN_TURN))
    leaves, structure = jax.tree.flatten(shared)
    shapes = [leaf.shape for leaf in leaves] + [column.shape[1:] for column in columns]
    signature = (program, structure, layout, *shapes)

    def run_group(numbers: range) -> PyTree:
        padded = np.minimum(np.arange(size) + numbers[0], numbers[-1])
        given = jax.tree.unflatten(layout, [column[padded] for column in columns]), np.int32(len(numbers))
        if signature not in _compiled:
            # Or every thread would trace and compile the same program.
            with _compiling:
                if signature not in _compiled:
                    program.lower(shared, given).compile()
                    _compiled.add(signature)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(numbers)], program(shared, given))

    share = len(columns[0]) // jax.process_count()
    numbers = range(share * jax.process_index(), share * (jax.process_index() + 1))
    is_brief = share * steps < _LEAST_STEPS_FOR_THREADS and signature in _compiled
    most = min(
        size, share if is_brief else -(-share // n_cores()), max(int(_STEPS_IN_TURN / max(steps, 1)), 1)
    )
    tasks = [functools.partial(run_group, numbers[first : first + most]) for first in range(0, share, most)]
    results = [task() for task in tasks] if is_brief else on_threads(tasks)
    stacked = jax.tree.map(lambda *leaves: np.concatenate(leaves), *results)
    return _gathered(stacked) if jax.process_count() > 1 else stacked


def _run_vectorized(program: Program, shared: PyTree, chains: PyTree) -> PyTree:
    """The chains' `cells` stay on the devices, where the next call takes them from."""

    def fetched(path: KeyPath, leaf: jax.Array) -> jax.Array | np.ndarray:
        return leaf if jax.tree_util.keystr(path) == ".cells" else np.asarray(leaf)

    def run() -> PyTree:
        result = program(shared, _sharded(_padded(chains, jax.device_count()), PartitionSpec(_DEVICE_AXIS)))
        return _gathered(result) if jax.process_count() > 1 else jax.tree.map_with_path(fetched, result)

    return on_threads([run])[0]


def shapes_of(tree: PyTree) -> Shapes:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def batch_sizes(shapes: Shapes, result_bytes: int) -> tuple[int, ...]:
    """Those for which there is room, if each network has such arguments and results."""
    each = result_bytes + sum(math.prod(shape) * dtype.itemsize for shape, dtype in shapes[1])
    return tuple(size for size in BATCH_SIZES if size == 1 or size * each <= _MOST_BYTES_OF_A_BATCH)


def stacked(trees: Sequence[PyTree], size: int) -> PyTree:
    """Like trees as one on the devices, with a first axis that is padded to `size`."""
    padded = itertools.islice(itertools.cycle(trees), size)
    return _sharded(jax.tree.map(lambda *leaves: np.array(leaves), *padded), _split(size))


def _parted(tree: PyTree, count: int) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    rows = zip(*(np.asarray(leaf)[:count] for leaf in leaves), strict=True)
    return [jax.tree.unflatten(structure, row) for row in rows]


def run_networks(function: Function, static: Static, shared: PyTree, chains: PyTree) -> PyTree:
    """As `run_chains`, with a first axis of networks on both trees. The result stays on the devices."""
    size = len(jax.tree.leaves(chains)[0])
    static = tuple(each.among_networks(size) if isinstance(each, Loop) else each for each in static)
    return over_networks(function, static, _split(size))(shared, _sharded(chains, _split(size)))


def _run_calls(calls: list[tuple[Function, Static, PyTree, PyTree]], size: int) -> list[PyTree]:
    function, static, shared, chains = calls[0]
    if size == 1:
        return [_run_vectorized(vectorized(function, static), shared, chains)]
    return _parted(run_networks(function, static, *stacked([call[2:] for call in calls], size)), len(calls))


@functools.cache
def over_fits(function: Function) -> Program:
    return jax.jit(_in_32_bits(jax.vmap(functools.partial(function, jnp))))


def _compute(calls: list[tuple[Callable[[], PyTree], Function, PyTree]], size: int) -> list[PyTree]:
    on_host, function, _ = calls[0]
    if size == 1:
        return [on_host()]
    columns = zip(*itertools.islice(itertools.cycle(call[2] for call in calls), size), strict=True)
    return _parted(over_fits(function)(*(np.array(each, np.float32) for each in columns)), len(calls))


def computed(on_host: Callable[[], PyTree], function: Function, *arrays: np.ndarray) -> PyTree:
    """`on_host()`; or if many fits ask at once, `function(jnp, *arrays)` on the accelerator, in 32 bits."""
    likeness = function, *(each.shape for each in arrays)
    return together(_compute, likeness, (on_host, function, arrays), _ARITHMETIC_SIZES)


def run_chains(
    function: Function,
    static: Static,
    chain_method: str,
    shared: PyTree,
    chains: PyTree,
    steps: float = np.inf,
    result_bytes: int = 0,
) -> PyTree:
    """`function(*static, shared, chain)` for each chain, stacked on the host. `shared` comes from `place`."""
    if chain_method == "parallel":
        result = _run_parallel(in_turn(function, static), shared, chains, steps)
    else:
        # A batch lasts as long as its longest call.
        length = np.floor(np.log2(max(steps, _STEPS_OF_A_SHORT_CALL)) / 2)
        shapes = shapes_of((shared, chains))
        call, sizes = (function, static, shared, chains), batch_sizes(shapes, result_bytes)
        result = together(_run_calls, (function, static, length, shapes), call, sizes)
    count = len(jax.tree.leaves(chains)[0])
    return jax.tree.map(lambda leaf: leaf if len(leaf) == count else leaf[:count], result)
