"""Networks, NetSeries and NetLayers, from memory and from files."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sets_support import FOLDER, reference_set, table

import bergm_jax as bj
from bergm_jax.network.serial import data_from_arrays, data_to_arrays

PATH, ARC = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]), np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]])


def pairs(network):
    return {tuple(network.ids[pair]) for pair in network.edges}


def test_long_tables_give_each_network_its_own_rows():
    rooms, edges, nodes = reference_set("rooms"), table("rooms", "edges"), table("rooms", "nodes")
    for name, network in zip(rooms.names, rooms, strict=True):
        assert pairs(network) == set(map(tuple, edges[edges.network == name].values[:, 1:]))
        assert network.nodes.age.tolist() == nodes.age[nodes.network == name].tolist()
    shuffled = table("rooms", "networks").iloc[::-1]
    assert bj.Networks.from_edges(edges.iloc[::-1], "network", True, nodes, shuffled) == rooms
    files = [FOLDER / f"rooms.{part}.csv" for part in ("edges", "nodes", "networks")]
    assert bj.read_network(*files[:2], True, by="Network", attributes=files[2]) == rooms


def test_a_network_without_ties_and_a_column_that_only_the_nodes_have():
    nodes = pd.DataFrame({"id": list("abcde"), "class": ["x10", "x10", "x9", "x9", "x9"]})
    classes = bj.Networks.from_edges(pd.DataFrame({"from": ["c"], "to": ["e"]}), "class", True, nodes)
    assert classes.names == ["x9", "x10"]
    assert [pairs(each) for each in classes] == [{("c", "e")}, set()]
    assert classes["x10"].n_nodes == 2


def test_waves_keep_the_order_of_words_and_the_nodes_that_are_isolated_for_a_while():
    edges = pd.DataFrame({"when": ["pre", "pre", "post"], "source": [1, 2, 3], "target": [2, 3, 2]})
    waves = bj.NetSeries.from_edges(edges, "when", True)
    assert (waves.names, waves.times) == (["pre", "post"], [0, 1])
    assert waves[1].ids.tolist() == [1, 2, 3]
    assert pairs(waves[1]) == {(3, 2)}
    assert bj.NetSeries(bj.Networks.from_edges(edges, "when", True)) == waves


def test_a_symmetric_matrix_among_directed_ones_is_directed():
    assert [each.n_edges for each in bj.Networks([PATH, ARC, 0 * ARC])] == [4, 1, 0]
    assert [each.n_edges for each in bj.NetLayers(2 * PATH + np.triu(1 - PATH, 1), [1, 2])] == [5, 4]


def test_layers_come_alike_from_every_source(tmp_path):
    weights = np.array([[0, 3, 1, 0], [3, 0, np.nan, 2.5], [1, np.nan, 0, 0], [0, 2.5, 0, 0]])
    layers = bj.NetLayers(weights, [1, 2, 3])
    assert [pairs(each) for each in layers] == [{(0, 1), (0, 2), (1, 3)}, {(0, 1), (1, 3)}, {(0, 1)}]
    np.testing.assert_array_equal(layers.to_numpy(), np.floor(weights))
    assert bj.NetLayers(layers).thresholds == [1, 2.5, 3]
    assert bj.NetLayers(bj.NetLayers(weights, [1]), [1, 2, 3]) == layers
    known = np.nan_to_num(weights)
    assert bj.NetLayers(nx.from_numpy_array(known), [1, 3]) == bj.NetLayers(known, [1, 3])
    pd.DataFrame(weights).to_csv(tmp_path / "w.csv", na_rep="NA")
    assert bj.read_network(tmp_path / "w.csv", thresholds=[1, 2, 3]) == layers
    with pytest.raises(bj.BergmError, match="thresholds="):
        bj.read_network(tmp_path / "w.csv")


def test_several_files_and_a_node_that_has_left(tmp_path):
    gone = np.array([[0, 1, 10, 0], [np.nan, 0, 10, np.nan], [10, 10, 10, 10], [1, 0, 10, 0]])
    for name, matrix in {"t1": np.eye(4, k=1), "t2": gone}.items():
        pd.DataFrame(matrix, list("abcd"), list("abcd")).to_csv(tmp_path / f"{name}.csv", na_rep="NA")
    waves = bj.read_network([tmp_path / "t1.csv", tmp_path / "t2.csv"], absent=10)
    assert waves.names == ["t1", "t2"]
    assert (waves[1].ids.tolist(), pairs(waves[1]), waves[1].n_missing) == (
        list("abd"),
        {("a", "b"), ("d", "a")},
        2,
    )


def test_a_list_in_an_r_file(tmp_path):
    import rdata

    rdata.write_rda(tmp_path / "w.rda", {"waves": {"a": PATH, "b": ARC}})
    for choice in (None, "waves"):
        waves = bj.read_network(tmp_path / "w.rda", network=choice)
        assert (waves.names, [each.n_edges for each in waves]) == (["a", "b"], [4, 1])
    assert bj.read_network(tmp_path / "w.rda", network="waves$b") == waves[1]


@pytest.mark.parametrize("name", ["rooms", "waves5", "weighted7"])
def test_a_set_survives_pickling_and_saving(name):
    data = reference_set(name)
    record, arrays = data_to_arrays(data)
    assert (
        data_from_arrays(json.loads(json.dumps(record)), arrays) == data == pickle.loads(pickle.dumps(data))
    )
    assert data[1:] != data


def one_way():
    return bj.Network(ARC)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bj.Networks({"a": one_way(), "b": nx.path_graph(3)}), "network 'b' is undirected"),
        (lambda: bj.Networks([PATH, 3 * PATH]), "In network 2: The matrix has"),
        (lambda: bj.Networks(PATH), "as a list"),
        (lambda: bj.Networks([]), "no network"),
        (lambda: bj.Networks([PATH, PATH], {"x": [1]}), "1 row for 2 networks"),
        (lambda: bj.Networks({"a": PATH, "b": PATH}, {"network": ["a", "c"]}), "no row for the network 'b'"),
        (lambda: bj.NetSeries([PATH]), "two waves or more"),
        (lambda: bj.NetSeries([PATH] * 3, [0, 2, 1]), "between the waves 2 and 3"),
        (lambda: bj.NetSeries([PATH] * 3, [0, 2]), "2 values for 3 waves"),
        (lambda: bj.NetSeries([PATH, pd.DataFrame(PATH, list("abc"), list("abc"))]), "share no node"),
        (lambda: bj.NetSeries([PATH] * 2, na_impute="mean"), "no rule"),
        (lambda: bj.NetLayers(PATH, [1, 3, 2]), "layer 3 has 2 after 3"),
        (lambda: bj.Networks.from_edges(table("rooms", "edges"), "netwrk", True), "Did you mean 'network'"),
        (lambda: bj.statistics([one_way()] * 2, "edges"), "bj.Networks.*bj.NetSeries.*bj.bergm_many"),
    ],
)
def test_bad_input_names_the_network_at_fault(make, message):
    with pytest.raises(bj.BergmError, match=message):
        make()
