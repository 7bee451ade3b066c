"""Every shape in every format comes back whole, at once or after its questions; never as another network."""

import re

import numpy as np
import pandas as pd
import pytest
from survey_writers import FORMATS, SHAPES, random_survey, saved

from bergm_jax.errors import held_warnings
from bergm_jax.io.read import read_network
from bergm_jax.network.account import Question


def answering(table, nodes, answers):
    """Read with no argument, and then with only those that a question has named."""
    given = {}
    while True:
        try:
            with held_warnings():
                return read_network(table, nodes, **given)
        except Question as question:
            named = {name for name in answers if re.search(rf"\b{name}=", str(question))} - set(given)
            assert named, (given, question)
            given |= {name: answers[name] for name in named}


def assert_whole(network, written):
    expected, ids = written.expected, network.ids.astype(str)
    rows, columns = (
        (ids, ids) if network.modes is None else (ids[network.modes == 1], ids[network.modes == 2])
    )
    found = pd.DataFrame(network.to_numpy(), rows, columns)
    expected = expected.rename(index=str, columns=str)
    assert (set(rows), set(columns)) == (set(expected.index), set(expected.columns))
    np.testing.assert_array_equal(found.loc[expected.index, expected.columns], expected)
    for name, column in written.attributes.rename(index=str).items():
        assert network.nodes[name].set_axis(ids).dropna().to_dict() == column.dropna().to_dict(), name


def check(shape, seed, folder, formats=FORMATS):
    rng = np.random.default_rng(seed)
    written = shape(random_survey(rng), rng)
    for format in formats:
        if (table := saved(written.table, format, folder / "ties")) is None:
            continue
        nodes = None if written.nodes is None else saved(written.nodes, format, folder / "nodes")
        try:
            network = answering(table, nodes, written.answers)
            assert_whole(network, written)
        except Exception as error:
            error.add_note(f"Seed {seed}, as {format}:\n{written.table.to_csv(index=False)}")
            raise
        if "Columns" in (account := network.describe()):  # those of a plain matrix are all nodes
            names = [
                name.partition("_")[0] if shape.__name__ == "qualtrics" else name for name in written.table
            ]
            assert not [name for name in names if f"'{name}" not in account]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_table_comes_back_whole_from_every_format(shape, folder):
    for seed in range(8):
        check(shape, seed, folder)


@pytest.mark.parametrize("shape", SHAPES)
def test_many_tables_come_back_whole(shape, folder):
    for seed in range(8, 68):
        check(shape, seed, folder, ["csv" if seed % 2 else "frame"])
