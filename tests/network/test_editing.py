import pickle

import numpy as np
import pandas as pd
import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError
from bergm_jax.network.network import Network, parts_of

TIES = pd.DataFrame(
    {"from": list("abcd"), "to": list("bcda"), "years": [1, 2, 3, 4], "missing": [0, 0, 1, 0]}
)
NET = Network.from_edges(TIES, True, pd.DataFrame({"id": list("dabc"), "age": [4, 1, 2, 3]}), weight=False)


@pytest.mark.parametrize(
    "given",
    [
        {"x": [40, 10, 20, 30]},
        {"x": np.array([40, 10, 20, 30])},
        {"x": {"a": 10, "b": 20, "c": 30, "d": 40}},
        {"id": list("abcdz"), "x": [10, 20, 30, 40, 0]},
        pd.DataFrame({"x": [40, 10, 20, 30]}),
        pd.Series([10, 20, 30, 40], list("abcd"), name="x"),
        (10 * NET.nodes["age"]).sort_values().to_frame("x"),
    ],
)
def test_attributes_are_matched_by_id_or_position(given):
    more = NET.with_attributes(given, site="Cork")
    assert more.nodes.to_dict("list") == {"age": [4, 1, 2, 3], "x": [40, 10, 20, 30], "site": ["Cork"] * 4}
    assert (more.ids.tolist(), ties(more), list(NET.nodes)) == (list("dabc"), ties(NET), ["age"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NET.with_attributes(x=[1, 2]), "2 values of 'x' for 4 nodes"),
        (lambda: NET.with_attributes(x={"a": 1, "b": 1, "c": 1}), "'d' have no row"),
        (
            lambda: NET.with_attributes(pd.DataFrame({"who": list("abcd"), "x": 1})),
            "'who' holds the node ids",
        ),
        (lambda: NET.with_attributes([1, 2, 3, 4]), "not a list"),
        (lambda: Network([[1, 0]]).with_attributes(mode=[1, 1, 2]), "cannot change"),
        (lambda: NET.subgraph(["a", 0]), "no nodes 0"),
        (lambda: NET.subgraph([]), "no nodes"),
        (lambda: NET.subgraph("ab"), "list of node ids"),
        (lambda: NET.subgraph([True, False]), "2 values"),
        (lambda: Network([[1, 0]]).subgraph([1, 2]), "one mode"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(BergmError, match=message):
        call()


@pytest.mark.parametrize(
    "chosen", [list("cad"), set("acd"), NET.nodes["age"].sort_index() != 2, NET.ids != "b"]
)
def test_subgraph(chosen):
    part = NET.subgraph(chosen)
    assert (part.ids.tolist(), ties(part), ties(part, "missing")) == (list("dac"), pairs("da"), pairs("cd"))
    assert (part.nodes["age"].tolist(), parts_of(part).tie_values["years"].tolist()) == ([4, 1, 3], [4])


def test_description_shows_as_plain_text():
    assert "Tie values    'years'\n" in repr(NET.describe())


def test_a_pickle_of_the_first_release_opens():
    """It names the record `_Parts`, and has its first eight fields."""
    fields = pickle.dumps(tuple(parts_of(NET))[:8], protocol=2)[2:-1]
    home = b"cbergm_jax.network.network\n"
    old = pickle.loads(b"\x80\x02" + home + b"Network\n)\x81" + home + b"_Parts\n" + fields + b"\x81b.")
    assert old == NET
    assert parts_of(old).constraints is None
