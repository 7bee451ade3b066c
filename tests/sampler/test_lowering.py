"""No accelerator is at hand, so the kernels are lowered for one and their programs read."""

import contextlib
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from run_support import FORMULA, network
from support import reference, reference_network

import bergm_jax as bj
from bergm_jax.api.arguments import PriorArguments
from bergm_jax.graph.storage import pack
from bergm_jax.graph.straight import straightened
from bergm_jax.inference.binary.space import Binary
from bergm_jax.inference.likelihood import weighting
from bergm_jax.inference.likelihood.runs import Problem, Replicas
from bergm_jax.inference.posterior.exchange import Lengths, auxiliary_run, update
from bergm_jax.model.assembly import bind
from bergm_jax.model.binding import bind_formula
from bergm_jax.runtime.job import Job
from bergm_jax.sampler import placement
from bergm_jax.sampler.chains import Chains, Sampler, run_order
from bergm_jax.sampler.kernel import DRAWS_PER_CALL
from bergm_jax.sampler.moves import SINGLE_MOVES
from bergm_jax.sampler.seeds import Stream

pytestmark = pytest.mark.usefixtures("unoptimised")

DIRECTED = "edges + mutual + gwesp(0.3, fixed=TRUE)"
STORAGES = ("bits", "blocks")
STREAM = Stream((0, 1))


def ring(n, directed=True):
    return bj.Network.from_edges([(k, (k + 1) % n) for k in range(n)], directed=directed)


# Each case is a model, and the arguments of its sampler.
CASES = {
    "sweep": lambda: (bind(network(), FORMULA), {}),
    "tnt": lambda: (bind(network(), FORMULA), {"proposal": "tnt"}),
    "large": lambda: (bind(ring(250), DIRECTED), {}),
    "large undirected": lambda: (bind(ring(100, False), "edges + gwesp(0.3, fixed=TRUE)"), {}),
    "no triangles": lambda: (bind(ring(100), "edges + mutual"), {}),
    "counts": lambda: (bind(bj.ValuedNetwork(3 * ring(100).to_numpy()), "sum + transitiveweights"), {}),
    "relations": lambda: (bind(bj.Multiplex({"a": ring(70), "b": ring(70)}), "L(~edges, ~a & b)"), {}),
    "fixed ties": lambda: (
        bind(reference_network("dir5")[0], "mutual", constraints="edges + bd(maxout=4)"),
        {},
    ),
    "imputing": lambda: (
        bind(network(missing=True), "edges", constraints="bd(minout=1)"),
        {"conditional": True},
    ),
}


def sampler_of(model, **arguments):
    return Sampler(model, np.zeros(len(model.barrier)), Job(), **{"chain_method": "vectorized"} | arguments)


class Called(Exception):
    pass


def call_of(action):
    """The function, static arguments, shared arguments and chains that `action` first asks to have run."""
    calls = []

    def record(function, static, _, shared, chains, *sizes):
        calls.append((function, static, shared, chains))
        raise Called

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Called):
        patch.setattr(placement, "run_chains", record)
        action()
    return calls[0]


def order_call(sampler):
    return call_of(lambda: Chains(sampler, STREAM, 2).advance(np.zeros(len(sampler.model.barrier)), 1, 10))


def faults(program, *arguments):
    """What the program holds that a GPU or a TPU lacks."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(program(*jax.tree.unflatten(structure, leaves))))
    text = "".join(
        jax.export.export(flat, platforms=[name])(*leaves).mlir_module() for name in ("cuda", "tpu")
    )
    code = re.sub(r"^#loc.*$|padding = dense<.*?> : tensor<.*?>", "", text, flags=re.MULTILINE)
    return set(re.findall(r"tensor<(?:\d+x)*(?:f|i|ui)64>|custom_call|callback|xla_cpu\w*", code))


def unknown_loops(function, static, shared, chains):
    """For each loop of the compiled program whose length is not known, whether it has a loop inside."""
    text = jax.jit(placement.over_chains(function, static)).lower(shared, chains).compile().as_text()
    computations = {part.split()[0]: part for part in text.split("\n\n") if part.strip()}

    @functools.cache
    def has_loop(name):
        called = set(re.findall(r"%[\w.-]+", computations[name])) & computations.keys() - {name}
        return " while(" in computations[name] or any(map(has_loop, called))

    loops = re.findall(r" while\(.*?body=(%[\w.-]+)(.*)", text)
    return [has_loop(body) for body, rest in loops if "known_trip_count" not in rest]


@pytest.mark.parametrize(
    ("case", "storage"), [(case, "blocks" if case in ("tnt", "large") else "bits") for case in CASES]
)
def test_only_the_outer_loop_of_any_move_waits_for_the_host(case, storage):
    model, arguments = CASES[case]()
    assert unknown_loops(*order_call(sampler_of(model, storage=storage, **arguments))) == [True]


def loops_in(term, graph):
    def change(term, graph, i, j):
        return term.change(graph.without(i, j, graph.has(i, j)), i, j)

    return jax.jit(change).lower(term, graph, np.int32(0), np.int32(1)).as_text().count("stablehlo.while")


@pytest.mark.filterwarnings("ignore:The covariate 'dist' is not symmetric")
@pytest.mark.parametrize("name", ["und20", "dir20", "bip27"])
def test_no_term_has_a_loop_on_an_accelerator(name):
    net, covariates = reference_network(name)
    formulas = [
        case["term"]
        for case in reference("terms.jsonl") + reference("more-terms.jsonl")
        if case["network"] == name
    ]
    terms = [named.term for named in bind_formula(net, " + ".join(formulas), covariates).terms]
    kinds = {jax.tree.structure(term): term for term in terms if term and not term.dyad_independent}
    for storage in STORAGES:
        graph = pack(net.edges, net.n_nodes, net.directed, storage)
        assert any(loops_in(term, graph) for term in kinds.values()), "the reading must find loops"
        looping = [term for term in kinds.values() if loops_in(term, straightened(graph))]
        assert all(max(getattr(term, "lengths", [0])) > 6 for term in looping), "only long cycles may"


def test_chains_stay_on_the_device_between_blocks(monkeypatch):
    model, given, run = bind(network(), "edges"), [], placement.run_chains
    monkeypatch.setattr(placement, "run_chains", lambda *call: given.append(call[4].cells) or run(*call))
    chains = Chains(Sampler(model, np.zeros(2), Job(), chain_method="vectorized"), STREAM, 2)
    chains.advance(np.zeros(2), DRAWS_PER_CALL + 1, 2)
    assert [isinstance(cells, jax.Array) for cells in given] == [False, True]
    assert [len(ties) for ties in chains.ties()] == list(len(model.ties) + chains.stats[:, 0])


@pytest.fixture
def precision(x64):
    with jax.enable_x64(x64):
        yield


def test_the_cases_have_every_kind_of_move_and_form():
    samplers = [sampler_of(model, **arguments) for model, arguments in (case() for case in CASES.values())]
    compound = {"both", "pair", "close", "relocate", "rewire", "swap", "rotate"}
    assert {kind for each in samplers for kind in each.kernel().moves.kinds} == {
        *SINGLE_MOVES,
        "tnt",
        *compound,
    }
    assert {each.loop.lanes > 1 for each in samplers} == {False, True}


class Product(bj.Term):
    matrix: np.ndarray

    def change(self, graph, i, j):
        return (self.matrix @ self.matrix)[i, j] * graph.degree(i)


def test_a_product_in_a_users_term_keeps_all_32_bits():
    model = bind(ring(6), ["edges", Product(np.ones((6, 6)))])
    function, static, *arguments = order_call(sampler_of(model))
    text = jax.jit(placement.over_chains(function, static)).lower(*arguments).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)


def test_the_reading_finds_faults():
    function, static, *arguments = order_call(sampler_of(bind(network(), "edges"), chain_method="parallel"))
    arguments[1] = arguments[1], np.int32(2)
    assert "xla_cpu_small_call" in faults(placement.in_turn(function, static), *arguments)
    with jax.enable_x64(True):
        assert faults(lambda x: x + jnp.arange(2).sum(), np.float32(1))


# Every case meets both storages and both precisions, and so does every storage.
@pytest.mark.parametrize(
    ("case", "storage", "x64"),
    [
        (case, storage, (k + side) % 2 == 0)
        for k, case in enumerate(CASES)
        for side, storage in enumerate(STORAGES)
    ],
)
def test_network_kernels(case, storage, precision):
    model, arguments = CASES[case]()
    function, static, shared, chains = order_call(sampler_of(model, storage=storage, **arguments))
    assert function is run_order
    assert not faults(placement.over_chains(function, static), shared, chains)


@pytest.mark.parametrize("x64", [True])
def test_the_kernel_of_many_networks(precision):
    function, static, *arguments = order_call(sampler_of(bind(network(), FORMULA)))
    stacked = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), arguments)
    loops = (static[0].among_networks(2),)
    assert not faults(placement.over_networks(function, loops, jax.sharding.PartitionSpec()), *stacked)


@pytest.mark.parametrize("x64", [True])
def test_the_arithmetic_of_many_fits(precision):
    shifts, columns, values = (np.zeros((2, *shape), np.float32) for shape in ((8, 3), (3, 16), (16, 4)))
    for summary, *more in ([weighting.log_sums], [weighting.kish_sizes], [weighting.means, values]):
        assert not faults(placement.over_fits(summary), shifts, columns, *more)


@pytest.mark.parametrize(("missing", "x64"), [(True, True), (False, False)])
def test_exchange_kernels(missing, precision):
    model = bind(network(missing=missing), FORMULA)
    pools = [Chains(sampler_of(model, conditional=bool(k)), STREAM, 4) for k in range(1 + missing)]
    replicas = Replicas(
        Problem(Binary(model, None), Job(), STREAM), "", pools, np.full(len(pools), 10), (), None
    )
    given = np.arange(4), PriorArguments().of(model), np.zeros((2, 4, 3)), np.zeros(4), Lengths(10, 256, 5)
    function, static, shared, orders = call_of(lambda: update(STREAM.numpy(), replicas, *given))
    assert function is auxiliary_run
    assert not faults(placement.over_chains(function, static), shared, orders)
