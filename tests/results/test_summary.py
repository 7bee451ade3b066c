"""A fit's tables, against ArviZ and closed forms, and their labels in each format."""

import csv
import dataclasses
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import reference_network

from bergm_jax.errors import BergmError
from bergm_jax.results.table import Table


@pytest.mark.quick
def test_summary_equals_arviz_and_numpy(fit):
    import arviz

    table, pooled, data = fit.summary(), fit.draws.reshape(-1, 3), fit.to_arviz(0)
    assert isinstance(table, pd.DataFrame) and list(table.index) == fit.names
    expected = {
        "mean": pooled.mean(axis=0),
        "sd": pooled.std(axis=0, ddof=1),
        "naive_se": pooled.std(axis=0, ddof=1) / 2000**0.5,
        "p_positive": (pooled > 0).mean(axis=0),
        **{f"{q:g}%": np.percentile(pooled, q, axis=0) for q in (2.5, 25, 50, 75, 97.5)},
    }
    for column, values in expected.items():
        np.testing.assert_allclose(table[column], values)
    # The two libraries cut the sum of autocorrelations at slightly different lags.
    np.testing.assert_allclose(table["ess"], arviz.ess(data)["coef"], rtol=0.05)
    np.testing.assert_allclose(table["time_series_se"], arviz.mcse(data)["coef"], rtol=0.05)
    np.testing.assert_allclose(table["r_hat"], arviz.rhat(data)["coef"], rtol=1e-4)


def test_the_error_of_a_simulated_likelihood_counts(fit):
    plain, noisy = fit.summary(), dataclasses.replace(fit, _likelihood_error=np.full(3, 0.02)).summary()
    np.testing.assert_allclose(noisy["time_series_se"] ** 2, plain["time_series_se"] ** 2 + 0.02**2)
    assert (noisy["ess"] < (plain["sd"] / 0.02) ** 2).all()


@pytest.mark.quick
def test_a_fit_prints_its_context(fit):
    for text in (repr(fit), fit._repr_html_()):
        for part in (
            "exchange. It was asked for.",
            "4 chains of 500 draws",
            "acceptance rate 0.25",
            "p_positive",
        ):
            assert part in text
        assert "edges ~ Normal(-3, 2); each other parameter ~ Normal(0, 2)" in text
    assert repr(fit).endswith("Warning: A doubt about <b> & co.")
    assert "A doubt about &lt;b&gt; &amp; co." in fit._repr_html_()


@pytest.mark.parametrize("length", [0, 1, 3])
@pytest.mark.filterwarnings("error")
def test_an_incomplete_fit_prints(fit, length):
    stats = {"accepted": fit.sample_stats["accepted"][:, :length]}
    short = dataclasses.replace(fit, draws=fit.draws[:, :length], sample_stats=stats, complete=False)
    assert "Incomplete" in repr(short) and "Incomplete" in short._repr_html_()
    assert short.summary()["r_hat"].isna().all()
    if length == 0:
        for method in (short.plot, short.plot_forest, short.odds_ratios, short.simulate):
            with pytest.raises(BergmError, match="no draws"):
                method()


def test_tiny_coefficients_stay_legible(fit):
    row = next(
        line
        for line in repr(dataclasses.replace(fit, draws=fit.draws * 1e-7)).splitlines()
        if line.startswith("edges")
    )
    assert float(row.split()[1]) == pytest.approx(fit.draws[..., 0].mean() * 1e-7, rel=0.01)


@pytest.mark.quick
def test_labels_stay_text(hostile):
    table = hostile.summary()
    page = ElementTree.fromstring(table._repr_html_().replace("<br>", "<br/>"))
    assert [row[0].text for row in page.find("table/tbody")] == hostile.names
    assert list(pd.read_csv(io.StringIO(table.to_csv()), index_col=0).index) == hostile.names
    markdown, latex = table.to_markdown(), table.to_latex()
    assert "<script>" not in markdown and r"\_a\|b\_/c" in markdown
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown.splitlines()} == {table.shape[1] + 2}
    assert r"\$x\textasciicircum{}\{\$ \& 5\%" in latex
    assert not re.search(r"(?<!\\)[$%_#]", latex.replace("$-$", ""))
    assert len(re.findall(r"(?<!\\)&", latex)) == table.shape[1] * (len(table) + 1)


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("a_b 5% & #1 $x$", r"a\_b 5\% \& \#1 \$x\$"),
        (r"\b{c}", r"\textbackslash{}b\{c\}"),
        ("x^2 ~y", r"x\textasciicircum{}2 \textasciitilde{}y"),
        ("<a|b>", r"\textless{}a\textbar{}b\textgreater{}"),
        ("[a]", "{[}a{]}"),
        ("*a", "{*}a"),
        ('"a"', r"\texttt{\char34}a\texttt{\char34}"),
        ("O'Neil ''a'' !`", r"O'Neil '{}'a'{}' !\textasciigrave{}"),
        ("-1 a---b ,,", "-1 a-{}-{}-b ,{},"),
        ("Björn Chloe\N{COMBINING ACUTE ACCENT}", "Björn Chloé"),
        ("≥65 ≤3", r"$\geq$65 $\leq$3"),
    ],
)
def test_latex_of_a_label_is_what_pdflatex_prints_as_the_label(label, written):
    table = Table({"level": [label], "mean": [-1.5]}, index=[label])
    row = table.to_latex().splitlines()[4]
    assert [cell.strip() for cell in row.split(" & ")] == [written, written, r"$-$1.500 \\"]


def test_a_latex_caption_makes_a_centred_float():
    lines = Table({"n": [-2]}).to_latex(index=False, caption=r"95\%", label="tab:a_b").splitlines()
    assert lines[:4] == [r"\begin{table}", r"\centering", r"\caption{95\%}", r"\label{tab:a_b}"]
    assert lines[-4:] == [r"$-$2 \\", r"\bottomrule", r"\end{tabular}", r"\end{table}"]


def test_a_spreadsheet_runs_no_label(hostile):
    rows = list(csv.reader(io.StringIO(hostile.conditional_probabilities([("=0+1", "=1+1")]).to_csv())))
    assert rows[1][:2] == ["'=0+1", "'=1+1"]
    assert Table({"@x": ["-1.5", "-cmd"], "y": [-2.0, 1]}).to_csv(index=False).split() == [
        "'@x,y",
        "-1.5,-2.0",
        "'-cmd,1.0",
    ]


def test_odds_ratios_leave_out_decays(fit_of):
    fit = fit_of("und7", "edges + gwesp(fixed=FALSE)", [np.log(0.25), np.log(3), 0.5])
    np.testing.assert_allclose(fit.odds_ratios(), [[0.25] * 3, [3] * 3])


def test_conditional_probabilities_equal_the_closed_form(fit_of):
    fit = fit_of("und20", "edges + triangle", [-2, 0.4], 0.3)
    y, table = fit.network.to_numpy(), fit.conditional_probabilities()
    i, j = np.triu_indices(20, 1)
    chances = expit(fit.draws.reshape(-1, 2) @ [np.ones(len(i)), (y @ y)[i, j]])
    assert table.index.tolist() == list(zip(i + 1, j + 1, strict=True))
    assert table["observed"].tolist() == y[i, j].tolist()
    np.testing.assert_allclose(table["mean"], chances.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(table["97.5%"], np.quantile(chances, 0.975, axis=0), rtol=1e-5)
    named = fit.conditional_probabilities(pd.DataFrame({"target": [2], "source": [9]}))
    assert named.loc[(9, 2), "mean"] == pytest.approx(table.loc[(2, 9), "mean"])


def test_conditional_probabilities_of_a_directed_tie(fit_of):
    fit = fit_of("dir5", "edges + mutual", [-1, 2])
    y, table = fit.network.to_numpy(), fit.conditional_probabilities()
    np.testing.assert_allclose(table["mean"], expit(-1 + 2 * y.T)[~np.eye(5, dtype=bool)], rtol=1e-5)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([(1, 99)], "99, which the network lacks"),
        ([(1, 1)], "different nodes"),
        ((1, 2), "list of pairs"),
        ([], "list of pairs"),
    ],
)
def test_bad_pairs(fit, pairs, message):
    with pytest.raises(BergmError, match=message):
        fit.conditional_probabilities(pairs)


def test_missing_ties_are_imputed_for_probabilities(fit_of):
    network, _ = reference_network("dir5")
    known = [tie for tie in network.edges.tolist() if tie not in ([0, 1], [1, 0])]
    fit = fit_of(network.with_ties([*known, [1, 0]], [[0, 1]]), "edges + mutual", [-1, 2])
    chance = expit(1)  # the missing tie would be mutual
    error = (chance * (1 - chance) / 1000) ** 0.5
    assert fit.tie_probabilities().loc[(1, 2), "probability"] == pytest.approx(chance, abs=4 * error)
    table = fit.conditional_probabilities([(2, 1), (1, 2)])
    assert table["observed"].isna().tolist() == [False, True]
    expected = [chance * expit(1) + (1 - chance) * expit(-1), chance]
    np.testing.assert_allclose(table["mean"], expected, atol=4 * error * (expit(1) - expit(-1)))
    recorded = dataclasses.replace(fit, _missing_probabilities=np.array([0.125]))
    assert recorded.tie_probabilities()["probability"].to_dict() == {(1, 2): 0.125}


def test_no_missing_ties_gives_an_empty_table(fit):
    assert fit.tie_probabilities().empty and "No tie is missing" in repr(fit.tie_probabilities())


def test_coef_and_other_intervals(fit):
    pooled = fit.draws.reshape(-1, 3)
    assert fit.coef.to_dict() == pytest.approx(dict(zip(fit.names, pooled.mean(axis=0), strict=True)))
    table = fit.summary(prob=0.9)
    assert list(table.columns[4:9]) == ["5%", "25%", "50%", "75%", "95%"]
    np.testing.assert_allclose(table["95%"], np.quantile(pooled, 0.95, axis=0))
    assert list(fit.summary(prob=0.5).columns[4:8]) == ["25%", "50%", "75%", "ess"]
    with pytest.raises(BergmError, match="between 0 and 1"):
        fit.summary(prob=90)
