import datetime
import decimal
import json

import numpy as np
import pandas as pd
import pytest

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.network.draft import Draft, as_pairs
from bergm_jax.network.network import Network, from_draft
from bergm_jax.network.serial import digest, from_arrays, to_arrays

MATRIX = [[0, 1, np.nan], [0, 0, 1], [0, 0, 0]]
COLUMNS = {
    "small": np.array([1, 2, 3], np.int8),
    "large": np.array([1, 2, 2**64 - 1], np.uint64),
    "float": np.array([0.1, np.nan, -np.inf], np.float32),
    "flag": [True, False, True],
    "masked": pd.array([2**60 + 1, None, 3], "Int64"),
    "maybe": pd.array([True, None, False], "boolean"),
    "text": ["=1", None, "é\0"],
    "string": pd.array(["a", None, "None"], "string"),
    "level": pd.Categorical(["low", None, "high"], ["unused", "low", "high"], ordered=True),
    "band": pd.cut([1, 5, 9], [0, 4, 10]),
    "when": pd.to_datetime(["2020-01-01", None, "2021-06-01"]).tz_localize("Europe/Dublin"),
    "span": pd.to_timedelta([1, None, 3], unit="D"),
    "mixed": [1, "1", (2.5, [None, float("inf")])],
    "objects": [datetime.date(2020, 1, 1), decimal.Decimal("1.10"), {"a": {1, 2}}],
}


def through_json(network):
    record, arrays = to_arrays(network)
    assert all(name.isidentifier() and array.dtype.kind in "iuf" for name, array in arrays.items())
    return from_arrays(json.loads(json.dumps(record, allow_nan=False)), arrays)


@pytest.mark.quick
@pytest.mark.parametrize(
    "ids", [[5, 3, 9], ["007", "NA", "7"], [(0, 1), (1, 0), "x"], [0.5, 1.5, 2.5]], ids=str
)
def test_nothing_is_lost(ids):
    network = Network(MATRIX, True, pd.DataFrame({"id": ids, **COLUMNS}))
    restored = through_json(network)
    pd.testing.assert_frame_equal(restored.nodes, network.nodes, check_exact=True)
    np.testing.assert_array_equal(restored.to_numpy(), MATRIX)
    assert (digest(restored), restored.describe()) == (digest(network), network.describe())


def test_modes_and_covariates():
    draft = Draft(pd.DataFrame({"kind": ["y", "x", "y"]}), as_pairs([(0, 1)]), as_pairs([]), "graph")
    draft.covariates["dist/km"] = np.array([[1.5, np.nan]])
    restored = through_json(from_draft(draft, bipartite="kind"))
    assert (restored.bipartite, restored.modes.tolist()) == ("kind", [2, 1, 2])
    np.testing.assert_array_equal(restored.covariates["dist/km"], [[1.5, np.nan]])


def test_other_objects_are_kept_as_text():
    with pytest.warns(BergmWarning, match="'range'"):
        restored = through_json(Network(MATRIX, True, pd.DataFrame({"x": [range(2), 1, 2]})))
    assert restored.nodes["x"].tolist() == ["range(0, 2)", 1, 2]


def test_the_digest_follows_the_data_alone():
    nodes = pd.DataFrame({"id": list("abc"), "age": [1, 2, 3]})
    network = Network.from_edges([("a", "b")], True, nodes)
    others = [
        network.with_ties([(1, 0)]),
        network.with_ties([], [(0, 1)]),
        Network.from_edges([("a", "b")], False, nodes),
        Network.from_edges([("a", "b")], True, nodes.assign(age=[1, 2, 4])),
        Network.from_edges([("a", "b")], True, nodes.assign(id=list("abd"))),
    ]
    assert len({digest(each) for each in [network, *others]}) == 6
    assert digest(Network([[0, 1, 0], [0, 0, 0], [0, 0, 0]], nodes=nodes)) == digest(network)


def test_damage_is_a_bergm_error():
    record, arrays = to_arrays(Network(MATRIX, True, pd.DataFrame({"age": [1, 2, 3], "sex": list("FMF")})))
    damaged = [(None, arrays), (record, None), (record, {**arrays, "edges": arrays["edges"][:, ::-1]})]
    damaged += [({**record, name: 7}, arrays) for name in record]
    damaged += [({key: record[key] for key in record if key != name}, arrays) for name in record]
    damaged += [(record, {**arrays, name: np.array(["x"])}) for name in arrays]
    for broken in damaged:
        with pytest.raises(BergmError, match="saved network"):
            from_arrays(*broken)
