import argparse
import inspect

import pytest
from network_support import pairs, ties

from bergm_jax.errors import BergmError, BergmWarning
from bergm_jax.io.arguments import add_network_arguments, as_flags, network_from_arguments
from bergm_jax.io.read import read_network


def parse(line):
    parser = argparse.ArgumentParser()
    add_network_arguments(parser)
    return parser.parse_args(line.split())


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ties.csv").write_text("p,q,w\na,b,2\nb,c,9\nc,a,1\n")
    (tmp_path / "people.csv").write_text("age,who,city\n1,a,Cork\n2,b,Cork\n,c,Graz\n4,d,Cork\n")


def test_every_argument_has_a_flag_with_the_same_default():
    arguments = dict.fromkeys(inspect.signature(read_network).parameters)
    del arguments["path"]
    assert vars(parse("x")) == {"file": ["x"], "series": False, "times": None, "na_impute": None, **arguments}


@pytest.mark.quick
def test_flags_and_the_description(files):
    line = "ties.csv --nodes people.csv --id-column who --directed --ends q p --threshold 2 --missing 9"
    network = network_from_arguments(parse(line))
    assert (ties(network), ties(network, "missing")) == (pairs("ba"), pairs("cb"))
    text = network.describe()
    for fact in [
        "4, of which 2 without ties",
        "1, a density of 0.0909",
        "'age': numbers from 1 to 4, 3 values; empty for 1 node",
        "'city': text, 2 values: 'Cork', 'Graz'",
        "the first ends of ties: 'q'.\n  Columns, the second ends of ties: 'p'.",
        "A tie is a value of at least 2",
    ]:
        assert fact in text


def test_messages_speak_of_flags(files):
    with pytest.raises(BergmError, match=r"Pass --directed or --undirected\."):
        network_from_arguments(parse("ties.csv"))
    with pytest.warns(BergmWarning, match="Pass --threshold to keep"):
        assert "--threshold" in network_from_arguments(parse("ties.csv --undirected")).describe()


def test_the_users_own_words_stay():
    message = "The table's 'header=True' is odd: pass id_column='who', bipartite=True or network=."
    assert (
        as_flags(message)
        == "The table's 'header=True' is odd: pass --id-column 'who', --two-mode or --network."
    )
