"""The order and times of waves, and those that were not observed."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import bergm_jax as bj

PAIRS = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)]


def wave(n_ties):
    matrix = np.zeros((4, 4))
    matrix[tuple(zip(*PAIRS[:n_ties], strict=True))] = 1
    return matrix


def by_name(names, order):
    """The wave that is k-th in time has k ties."""
    return {names[place]: wave(place + 1) for place in order}


def long_table(names, order):
    rows = [(names[place], *pair) for place in order for pair in PAIRS[: place + 1]]
    return pd.DataFrame(rows, columns=["wave", "from", "to"])


def sizes(series):
    return [each.n_edges for each in series]


@pytest.mark.parametrize(
    "names",
    [
        [2010, 2015, 2020],
        ["w9", "w10", "w11"],
        ["15/01/2020", "10/02/2020", "01/03/2020"],
        ["12/15/2019", "01/14/2020", "02/13/2020"],
        ["15.12.99", "15.01.00", "14.02.00"],
        ["2019-12-31 22:00", "2019-12-31 23:00", "2020-01-01 00:00"],
        ["1/20/2020 11:00 AM", "1/20/2020 12:00 PM", "1/20/2020 1:00 PM"],
        ["survey_20191201", "survey_20200101", "survey_20200201"],
        ["Nov 2019", "December 2019", "Jan 2020"],
        ["30th Sept 2019", "1st Oct 2019", "2nd Oct 2019"],
        ["Autumn 2019", "Spring 2020", "Autumn 2020"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        ["12/2019", "01/2020", "02/2020"],
        ["Nov-19", "Dec-19", "Jan-20"],
        ["day -7", "day 0", "day 7"],
        ["wave-1", "wave-2", "wave-3"],
        ["pre", "post", "follow-up"],
        list(pd.date_range("2020-01-30", periods=3)),
        list(pd.period_range("2019-12", periods=3, freq="M")),
        [datetime.date(2020, month, 1) for month in (1, 2, 3)],
    ],
    ids=lambda names: str(names[0]),
)
def test_names_put_the_waves_in_order(names):
    for series in (
        bj.NetSeries(by_name(names, [2, 0, 1])),
        bj.NetSeries.from_edges(long_table(names, [1, 2, 0]), "wave", True),
    ):
        assert (series.names, sizes(series), series.times) == (names, [1, 2, 3], [0, 1, 2])


def test_files_are_put_in_order_too(tmp_path):
    days = ["15/01/2020", "10/02/2020", "01/03/2020"]
    long_table(days, [2, 1, 0]).to_csv(tmp_path / "ties.csv", index=False)
    series = bj.NetSeries(bj.read_network(tmp_path / "ties.csv", by="wave", directed=True), [0, 26, 46])
    assert (sizes(series), series.times) == ([1, 2, 3], [0, 26, 46])
    for name, matrix in by_name(["w9", "w10", "w11"], range(3)).items():
        pd.DataFrame(matrix).to_csv(tmp_path / f"{name}.csv")
    assert sizes(bj.NetSeries(bj.read_network(sorted(tmp_path.glob("w*.csv"))))) == [1, 2, 3]


@pytest.mark.parametrize(
    "names", [["Sep", "Nov", "Jan"], ["autumn", "winter", "spring"], ["Mon", "Wed", "Fri"]]
)
def test_names_that_come_round_keep_an_order_that_fits_them(names):
    assert sizes(bj.NetSeries.from_edges(long_table(names, range(3)), "wave", True)) == [1, 2, 3]


def test_an_order_that_the_user_chose_stays():
    assert sizes(bj.NetSeries(by_name(["camp", "before exams", "at home"], range(3)))) == [1, 2, 3]
    assert sizes(bj.NetSeries(by_name(["3 years ago", "2 years ago"], range(2)))) == [1, 2]
    assert sizes(bj.NetSeries(bj.Networks([wave(2), wave(3), wave(1)])[[2, 0, 1]])) == [1, 2, 3]
    ties = long_table([3, 2, 1], [1, 0, 2]).astype({"wave": pd.CategoricalDtype([3, 2, 1], ordered=True)})
    assert sizes(bj.NetSeries.from_edges(ties, "wave", True)) == [1, 2, 3]
    with pytest.warns(bj.BergmWarning, match="do not settle their order"):
        assert sizes(bj.NetSeries(by_name([98, 99, 0], range(3)))) == [1, 2, 3]
    with pytest.warns(bj.BergmWarning, match="not that of their names"):
        assert bj.NetSeries(by_name([2010, 2015], [1, 0]), [0, 5]).names == [2015, 2010]


@pytest.mark.parametrize(
    "names",
    [
        ["03/01/2020", "02/02/2020", "01/03/2020"],
        ["10/02", "01/03", "05/03"],
        ["January", "February", "March"],
        ["Winter 2020", "Spring 2020", "Fall 2020"],
    ],
)
def test_names_with_two_readings_are_a_question_that_times_answers(names):
    ties = long_table(names, [1, 0, 2])
    with pytest.raises(bj.BergmError, match=r"more than one order.*times=\{"):
        bj.NetSeries.from_edges(ties, "wave", True)
    series = bj.NetSeries.from_edges(ties, "wave", True, times=dict(zip(names, [0, 4, 5], strict=True)))
    assert (sizes(series), series.times) == ([1, 2, 3], [0, 4, 5])


def test_words_in_a_long_table_that_say_nothing_of_time_get_a_warning():
    with pytest.warns(bj.BergmWarning, match=r"do not settle their order.*times=\{"):
        bj.NetSeries.from_edges(long_table(["camp", "school"], [1, 0]), "wave", True)


@pytest.mark.parametrize("names", [["feb", "jan"], ["01-03-2020", "02-02-2020", "03-01-2020"]])
def test_names_that_may_only_be_sorted_as_text_get_a_warning(names):
    with pytest.warns(bj.BergmWarning, match="do not settle their order"):
        bj.NetSeries(by_name(names, range(len(names))))


def test_times_and_attributes_stay_with_their_waves():
    waves = by_name(["x", "y", "z"], [2, 0, 1])
    for times in ([9, 1, 4], {"x": 1, "y": 4, "z": 9}, pd.Series({"y": 4, "z": 9, "x": 1})):
        series = bj.NetSeries(waves, times, attributes={"ties": [3, 1, 2]})
        assert (series.times, sizes(series), series.attributes.ties.tolist()) == ([1, 4, 9], *[[1, 2, 3]] * 2)
    cut_from_a_table = pd.Series([1, 4, 9], [0, 3, 40])
    assert bj.NetSeries([wave(1)] * 3, cut_from_a_table).times == [1, 4, 9]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"x": 0, "why": 1}, "entry for 'why', which is no wave"),
        (pd.Series({"x": 0}), "one entry for the wave 'y'"),
        (pd.to_datetime(["2020-01-01", "2020-02-01"]), r"times=\[0, 31\], in days"),
        (np.array([np.timedelta64(1, "D"), np.timedelta64(36, "h")], object), "dates or durations"),
        ({"x": pd.Timedelta(0), "y": pd.Timedelta("2D")}, r"times=\[0, 2\], in days"),
    ],
)
def test_times_are_never_guessed(times, message):
    with pytest.raises(bj.BergmError, match=message):
        bj.NetSeries(by_name("xy", range(2)), times)


def test_years_are_offered_as_times():
    waves = by_name([1990, 1995, 2000], range(3))
    with pytest.raises(bj.BergmError, match=r"times=\[1990, 1995, 2000\]"):
        bj.statistics(bj.NetSeries(waves), "Form(~edges, lm=~.TimeDelta)")
    with pytest.warns(bj.BergmWarning, match=r"times=\[1990, 1995, 2000\]"):
        assert bj.statistics(bj.NetSeries(waves), "Cross(~edges, ~0 + .Time)").item() == 2 * 1 + 3 * 2
    assert (
        bj.statistics(bj.NetSeries(waves, list(waves)), "Cross(~edges, ~0 + .Time)").item()
        == 2 * 1995 + 3 * 2000
    )
    assert bj.statistics(bj.NetSeries(list(waves.values())), "Cross(~edges, ~0 + .Time)").item() == 8


@pytest.mark.parametrize("gap", [None, np.nan, np.full((4, 4), np.nan)], ids=["None", "NaN", "matrix"])
def test_a_wave_that_was_not_observed_stays_a_gap(gap):
    waves = [wave(1), wave(2), gap, wave(4)]
    series = bj.NetSeries(waves)
    assert [each.n_missing for each in series] == [0, 0, 12, 0]
    with pytest.raises(bj.BergmError, match=r"wave 3 was not observed.*series\[\[0, 1, 3\]\]"):
        bj.statistics(series, "Form(~edges)")
    assert bj.statistics(series[[0, 1, 3]], "Form(~edges, ~0 + .TimeDelta)").item() == 2 * 1 + 4 * 2
    with pytest.warns(bj.BergmWarning) as caught:
        bj.statistics(bj.NetSeries(waves, na_impute="0"), "Form(~edges)")
    assert "All its ties come from the rules '0'" in str(caught[0].message)


def test_a_wave_that_a_long_table_lacks_gets_a_warning():
    ties = long_table([1, 2, 4], range(3))
    with pytest.warns(bj.BergmWarning, match=r"between the waves 2 and 4.*times=\[1, 2, 4\]"):
        bj.NetSeries.from_edges(ties, "wave", True)
    levels = pd.CategoricalDtype(["pre", "mid", "post"], ordered=True)
    with pytest.warns(bj.BergmWarning, match="wave 'mid' has no row"):
        bj.NetSeries.from_edges(long_table(["pre", "post"], range(2)).astype({"wave": levels}), "wave", True)
    nodes = pd.DataFrame([(name, node) for name in (1, 2, 3, 4) for node in range(4)], columns=["wave", "id"])
    with pytest.warns(bj.BergmWarning, match="No tie is listed for the wave 3"):
        bj.NetSeries.from_edges(ties, "wave", True, nodes)


def test_a_series_is_not_put_in_order_again():
    series = pickle.loads(pickle.dumps(bj.NetSeries(by_name([3, 2, 1], range(3)), {3: 0, 2: 1, 1: 5})))
    assert bj.NetSeries(series) == series
    assert sizes(bj.NetSeries(bj.Networks(series))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("names", "later"),
    [([2010, 2015], [2020, 2025]), ([0.5, 0.7], [0.9, 1.1]), (["x", "y"], ["y+1", "y+2"])],
)
def test_a_forecast_goes_on_in_the_steps_of_the_names(fit_of, names, later):
    fit = fit_of(bj.NetSeries(by_name(names, range(2)), [0, 5]), "edges", [0.0])
    forecast = fit.forecast(2, draws=2, aux_iters=10, seed=1)
    assert (forecast.by_wave().index.tolist(), forecast.networks[0].times) == (later, [0, 5, 10, 15])
