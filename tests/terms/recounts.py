"""Every built-in term, counted from its definition on a dense adjacency matrix.

The nodes are fixed: 40 of them, so that a row of bits has two words, with the modes interleaved.
"""

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import comb

N = 40
_rng = np.random.default_rng(1)
TEAMS, GRADES = ["blue", "green", "red"], [8, 9, 10, 11]
team, grade = _rng.choice(TEAMS, N, p=[0.6, 0.2, 0.2]), _rng.choice(GRADES, N)
age, mode = _rng.integers(80, 240, N) / 4, 1 + _rng.integers(2, size=N)
NODES = pd.DataFrame({"team": team, "grade": grade, "age": age, "mode": mode})
DIST = _rng.normal(size=(N, N))
b1, b2, apart = mode == 1, mode == 2, ~np.eye(N, dtype=bool)
same_team, gap, grade_gap = team[:, None] == team, age[:, None] - age, abs(grade[:, None] - grade)
OF_TEAM = team[:, None] == TEAMS
TRIADS = ["003", "012", "102", "021D", "021U", "021C", "111D", "111U"]
TRIADS += ["030T", "030C", "201", "120D", "120U", "120C", "210", "300"]


def geometric(counts, decay):
    return np.exp(decay) * np.sum(1 - (1 - np.exp(-decay)) ** counts)


def tally(counts, values):
    return [np.sum(counts == value) for value in values]


def partners(y, kind):
    mutual = y * y.T
    return {"OTP": y @ y, "ITP": (y @ y).T, "RTP": mutual @ mutual, "OSP": y @ y.T, "ISP": y.T @ y}[kind]


def closed_walks(y, length):
    """Closed walks through distinct nodes, each from its lowest node."""
    paths = np.arange(N)[:, None]
    for _ in range(length - 1):
        rows, onward = np.nonzero(y[paths[:, -1]])
        is_new = (paths[rows] != onward[:, None]).all(axis=1) & (onward > paths[rows, 0])
        paths = np.column_stack([paths[rows], onward])[is_new]
    return y[paths[:, -1], paths[:, 0]].sum()


def directed_census(y):
    census = nx.triadic_census(nx.DiGraph(y))
    return np.array([census[name] for name in TRIADS])


def undirected_census(y):
    ties = y[:, :, None] + y[:, None, :] + y[None, :, :]
    return np.bincount(ties[apart[:, :, None] & apart[:, None, :] & apart].astype(int), minlength=4) / 6


def _ranges(y):
    return sum(np.ptp(age[row > 0]) for row in y if row.any())


def _varieties(y, levels=TEAMS):
    return sum(np.sum(y @ (team == level) > 0) for level in levels)


def _end_degrees(y):
    return y.sum(0)[np.argwhere(y)].T


def _directed_trails(y):
    tails, heads = np.nonzero(y)
    firsts, lasts = (y.sum(0)[tails], y.sum(1)[tails] - 1), (y.sum(1)[heads], y.sum(0)[heads] - 1)
    return np.array([first @ last for first in firsts for last in lasts]) - [np.sum(y * y.T), 0, 0, 0]


def _any_network(share, dyads=None):
    """`share` is what one cell of the matrix counts for: half a tie, if undirected."""

    def over_ties(*matrices):
        return lambda y: [share * np.sum(y * matrix) for matrix in matrices]

    def at_ends(values):
        return values[:, None] * 1.0 + values

    dist = DIST if share == 1 else DIST + DIST.T
    return {
        "edges": over_ties(1),
        "meandeg": lambda y: y.sum() / N,
        "edgecov(dist)": over_ties(dist),
        'nodecov(c("age", "grade"))': over_ties(at_ends(age), at_ends(grade)),
        "nodecov(~log(age) / 2)": over_ties(at_ends(np.log(age) / 2)),
        'nodefactor("grade")': over_ties(*(at_ends(grade == level) for level in GRADES[1:])),
        'nodematch("team")': over_ties(same_team),
        'nodematch("team", levels=-1)': over_ties(same_team * (team != "blue")),
        'nodematch("team", diff=TRUE)': over_ties(*(same_team * (team == level) for level in TEAMS)),
        'absdiff("age")': over_ties(abs(gap)),
        'absdiff("age", pow=0.5)': over_ties(abs(gap) ** 0.5),
        'absdiffcat("grade")': over_ties(*(grade_gap == size for size in (1, 2, 3))),
        'smalldiff("age", 7.1)': over_ties(abs(gap) < 7.1),
        'absdiff("age"):nodefactor("team")': over_ties(*(abs(gap) * at_ends(team == t) for t in TEAMS[1:])),
        "isolates": lambda y: np.sum(y.sum(0) + y.sum(1) == 0),
        "twopath": lambda y: share * (y @ y)[apart].sum(),
        **({} if share == 1 else {"dyadcov(dist)": over_ties(dist)}),
        "hamming(dist > 0.5)": lambda y: (
            share * np.sum(abs(y - (dist > 0.5)) * (apart if dyads is None else dyads))
        ),
        'attrcov("team", outer(1:3, 1:3))': over_ties(np.outer(*[np.searchsorted(TEAMS, team) + 1] * 2)),
        'nodecovrange("age")': lambda y: _ranges(y) + (share == 1) * _ranges(y.T),
        'nodefactordistinct("team", -1)': lambda y: _varieties(y + y.T, TEAMS[1:]),
    }


def _degrees(end, axis, among):
    def of(y):
        return y.sum(axis)[among]

    def within(y):
        return of(y * same_team)

    teams = [team[among] == level for level in TEAMS]
    return {
        f"{end}degree(0:3)": lambda y: tally(of(y), range(4)),
        f'{end}degree(1:2, by="team")': lambda y: [tally(of(y)[t], (1, 2)) for t in teams],
        f"{end}degrange(c(0, 3), c(2, Inf))": lambda y: [np.sum(of(y) < 2), np.sum(of(y) >= 3)],
        f"gw{end}degree(0.7, fixed=TRUE)": lambda y: geometric(of(y), 0.7),
        f'gw{end}degree(0, TRUE, "team")': lambda y: [np.sum(of(y)[t] > 0) for t in teams],
        f"{end or 'k'}star(2:3)": lambda y: [comb(of(y), k).sum() for k in (2, 3)],
        f'{end or "k"}star(2, "team")': lambda y: comb(within(y), 2).sum(),
    } | (
        {
            f"{end}mindegree(2)": lambda y: np.sum(of(y) >= 2),
            f"{end}concurrent": lambda y: np.sum(of(y) >= 2),
        }
        if end in ("b1", "b2")
        else {
            f"{end}degree1.5": lambda y: np.sum(of(y) ** 1.5),
            f'{end}degree(0:1, "team", homophily=TRUE)': lambda y: tally(within(y), (0, 1)),
        }
    )


def _node_effects(prefix, each_node, axis, among):
    return {
        f'{prefix}cov("age")': lambda y: y.sum(axis)[among] @ age[among],
        f'{prefix}factor("team")': lambda y: [y.sum(axis)[among & (team == t)].sum() for t in TEAMS[1:]],
        each_node: lambda y: y.sum(axis)[among][1:],
    }


def _shared_partners(kind, share):
    return {
        f'esp(0:2, "{kind}")': lambda y: share * np.array(tally(partners(y, kind)[y == 1], range(3))),
        f'gwdsp(0.4, TRUE, type="{kind}")': lambda y: share * geometric(partners(y, kind)[apart], 0.4),
    } | (
        {
            "gwesp(0.5, TRUE)": lambda y: share * geometric((y @ y)[y == 1], 0.5),
            "dsp(0:2)": lambda y: share * np.array(tally((y @ y)[apart], range(3))),
            "nsp(0:2)": lambda y: share * np.array(tally((y @ y)[apart & (y == 0)], range(3))),
            "gwnsp(1.5, TRUE)": lambda y: share * geometric((y @ y)[apart & (y == 0)], 1.5),
            "transitiveties": lambda y: share * np.sum(y * (y @ y > 0)),
            'transitiveties("team")': lambda y: share * np.sum(y * ((y * same_team) @ (y * same_team) > 0)),
            "cyclicalties": lambda y: share * np.sum(y.T * (y @ y > 0)),
        }
        if kind == "OTP"
        else {}
    )


def _within_mode(end, among):
    pairs = np.triu(np.outer(among, among), 1)

    def by_tie(y, beta):
        others = ((same_team & apart) @ y)[(y == 1) & among[:, None]]
        return np.sum(others[others > 0] ** beta) / 2

    return {
        f'{end}covrange("age")': lambda y: _ranges(y[among]),
        f'{end}factordistinct("team")': lambda y: _varieties(y[among]),
        f'{end}starmix(2, "team", diff=FALSE)': lambda y: [
            comb(y[among & (team == t)] @ OF_TEAM, 2).sum() for t in TEAMS
        ],
        f'{end}twostar("team", levels2=c(1, 5))': lambda y: [
            comb(y[among & (team == "blue")] @ OF_TEAM[:, 0], 2).sum(),
            (y[among & (team == "green")] @ OF_TEAM[:, :2]).prod(axis=1).sum(),
        ],
        f'{end}nodematch("team", FALSE, NULL, 1, 0.5, "team")': lambda y: [
            np.sqrt((y * (team == t) @ y)[pairs & same_team]).sum() for t in TEAMS
        ],
        f"{end}dsp(0:2)": lambda y: tally((y @ y)[pairs], range(3)),
        f"gw{end}dsp(0.6, TRUE)": lambda y: geometric((y @ y)[pairs], 0.6),
        f'{end}nodematch("team")': lambda y: (y @ y)[pairs & same_team].sum(),
        f'{end}nodematch("team", beta=0.3)': lambda y: by_tie(y, 0.3),
        f'{end}nodematch("team", diff=TRUE, alpha=0.5, levels=1:2)': lambda y: [
            np.sqrt((y @ y)[pairs & same_team & (team == t)]).sum() for t in TEAMS[:2]
        ],
    }


def _between(y, tails, heads):
    return y[np.ix_(tails, heads)].sum()


def _gwesp(y):
    return geometric((y @ y)[y == 1], 0.5) / 2


def _cubed(y):
    return np.trace(y @ y @ y)


_everyone = np.ones(N, bool)
_upper_cells = [(team == a, team == b, 1 + (a == b)) for b in TEAMS for a in TEAMS if a <= b]
_all_cells = [(team == a, team == b) for b in TEAMS for a in TEAMS]
_team_by_grade = [(team == a, grade == b) for b in GRADES for a in TEAMS]

# What holds for all undirected ties, whether of one mode or of two.
_SYMMETRIC = {
    **_any_network(0.5),
    **_degrees("", 0, _everyone),
    "sociality": lambda y: y.sum(0)[1:],
    "degcor": lambda y: np.corrcoef(_end_degrees(y))[0, 1] if y.any() else 0,
    "degcrossprod": lambda y: _end_degrees(y).prod(axis=0).mean() / 2 if y.any() else 0,
    "concurrent": lambda y: np.sum(y.sum(0) >= 2),
    "concurrentties": lambda y: np.maximum(y.sum(0) - 1, 0).sum(),
    "altkstar(2, TRUE)": lambda y: sum((-0.5) ** (k - 2) * comb(y.sum(0), k).sum() for k in range(2, N)),
    "threetrail": lambda y: (y.sum(0) - 1) @ y @ (y.sum(0) - 1) / 2,
    "isolatededges": lambda y: _between(y, y.sum(0) == 1, y.sum(0) == 1) / 2,
}
RECOUNTS = {
    "undirected": {
        **_SYMMETRIC,
        **_shared_partners("OTP", 0.5),
        "density": lambda y: y[apart].mean(),
        'diff("age")': lambda y: np.sum(np.triu(y) * gap),
        "localtriangle(dist > -1)": lambda y: _cubed(y * (DIST + DIST.T > -1)) / 6,
        'F(~gwesp(0.5, TRUE), ~absdiff("age") < 20)': lambda y: _gwesp(y * (abs(gap) < 20)),
        'F(~nodecov("age"), ~!nodematch("team"))': lambda y: (y * ~same_team).sum(0) @ age,
        "S(~gwesp(0.5, TRUE), ~grade > 8)": lambda y: _gwesp(y[np.ix_(grade > 8, grade > 8)]),
        'S(~nodecov("age"), ~20:40)': lambda y: y[19:, 19:].sum(0) @ age[19:],
        'Sum(cbind(2, -1) ~ isolates + triangle, "x")': lambda y: 2 * np.sum(y.sum(0) == 0) - _cubed(y) / 6,
        'nodemix("team")': lambda y: [_between(y, a, b) / twice for a, b, twice in _upper_cells[1:]],
        'mm("team")': lambda y: [_between(y, a, b) / twice for a, b, twice in _upper_cells[1:]],
        "mm(team ~ grade)": lambda y: [_between(y, *cell) for cell in _team_by_grade[1:]],
        "triangle": lambda y: _cubed(y) / 6,
        'triangle("team", diff=TRUE)': lambda y: [_cubed(y * same_team * (team == t)) / 6 for t in TEAMS],
        "cycle(3:5)": lambda y: [closed_walks(y, k) / 2 for k in (3, 4, 5)],
        "cycle(6)": lambda y: closed_walks(y, 6) / 2,
        "triadcensus(0:3)": undirected_census,
        "balance": lambda y: undirected_census(y)[1::2].sum(),
        "opentriad": lambda y: (y @ y)[apart & (y == 0)].sum() / 2,
    },
    "directed": {
        **_any_network(1),
        **_degrees("o", 1, _everyone),
        **_degrees("i", 0, _everyone),
        **_node_effects("nodeo", "sender", 1, _everyone),
        **_node_effects("nodei", "receiver", 0, _everyone),
        **{
            k: v for kind in ("OTP", "ITP", "RTP", "OSP", "ISP") for k, v in _shared_partners(kind, 1).items()
        },
        "density": lambda y: y[apart].mean(),
        'nodemix("team")': lambda y: [_between(y, *cell) for cell in _all_cells[1:]],
        "mm(team ~ grade)": lambda y: [_between(y, *cell) for cell in _team_by_grade[1:]],
        'diff("age", pow=3)': lambda y: np.sum(y * gap**3),
        'diff("grade", pow=0)': lambda y: np.sum(y * np.sign(grade[:, None] - grade)),
        'diff("age", dir="h-t", sign.action="negonly")': lambda y: np.sum(y * np.minimum(-gap, 0)),
        "mutual": lambda y: np.sum(y * y.T) / 2,
        'mutual("team", diff=TRUE)': lambda y: [_between(y * y.T, team == t, team == t) / 2 for t in TEAMS],
        'mutual(by="team")': lambda y: [(y * y.T)[team == t].sum() for t in TEAMS],
        "asymmetric": lambda y: np.sum(y != y.T) / 2,
        'asymmetric("team")': lambda y: np.sum((y != y.T) & same_team) / 2,
        "transitive": lambda y: np.sum(y @ y * y),
        "intransitive": lambda y: np.sum(y @ y * (1 - y) * apart),
        "simmelianties": lambda y: np.sum(y * y.T * (partners(y, "RTP") > 0)),
        "threetrail": _directed_trails,
        "cycle(4, semi=TRUE)": lambda y: closed_walks(np.maximum(y, y.T), 4) / 2,
        "dyadcov(dist + t(dist))": lambda y: [
            np.sum(state * (DIST + DIST.T)) for state in (y * y.T / 2, np.tril(y > y.T), np.triu(y > y.T))
        ],
        "localtriangle(dist + t(dist) > -1)": lambda y: (
            np.sum((z := y * (DIST + DIST.T > -1)) @ z * z) + _cubed(z) / 3
        ),
        'nodeocovrange("age")': _ranges,
        'nodeicovrange("age")': lambda y: _ranges(y.T),
        'nodeofactordistinct("team")': _varieties,
        'nodeifactordistinct("team")': lambda y: _varieties(y.T),
        'F(~simmelian, ~diff("age") > -25)': lambda y: _cubed(y * y.T * (abs(gap) < 25)) / 6,
        'F(~Symmetrize(~kstar(2)), ~diff("age") > 0)': lambda y: comb(
            (y * (gap > 0) + y.T * (gap < 0)).sum(0), 2
        ).sum(),
        "Symmetrize(~gwesp(0.5, TRUE))": lambda y: _gwesp(np.maximum(y, y.T)),
        'Symmetrize(~kstar(2), "strong")': lambda y: comb((y * y.T).sum(0), 2).sum(),
        'Symmetrize(~triangle, "lower")': lambda y: _cubed(np.tril(y) + np.tril(y).T) / 6,
        "S(~b2star(2), (grade > 9) ~ (grade < 10))": lambda y: comb(
            y[np.ix_(grade > 9, grade < 10)].sum(0), 2
        ).sum(),
        "m2star": lambda y: (y @ y)[apart].sum(),
        "triangle": lambda y: np.sum(y @ y * y) + _cubed(y) / 3,
        "ttriple": lambda y: np.sum(y @ y * y),
        'ctriple("team")': lambda y: _cubed(y * same_team) / 3,
        "cycle(2:5)": lambda y: [closed_walks(y, k) for k in (2, 3, 4, 5)],
        "triadcensus(0:15)": directed_census,
        "balance": lambda y: directed_census(y)[[2, 15]].sum(),
        "simmelian": lambda y: _cubed(y * y.T) / 6,
        "nearsimmelian": lambda y: np.sum(partners(y, "RTP") * y * (1 - y.T)),
    },
    "two-mode": {
        **_SYMMETRIC,
        **_any_network(0.5, mode[:, None] != mode),
        **_degrees("b1", 0, b1),
        **_degrees("b2", 0, b2),
        **_node_effects("b1", "b1sociality", 0, b1),
        **_node_effects("b2", "b2sociality", 0, b2),
        **_within_mode("b1", b1),
        **_within_mode("b2", b2),
        "density": lambda y: y[np.ix_(b1, b2)].mean(),
        'nodemix("team")': lambda y: [_between(y, a & b1, b & b2) for a, b in _all_cells[1:]],
        "mm(team ~ grade)": lambda y: [_between(y, a & b1, b & b2) for a, b in _team_by_grade[1:]],
        'diff("age")': lambda y: _between(y * gap, b1, b2),
        "dsp(1:2)": lambda y: np.array(tally((y @ y)[apart], (1, 2))) / 2,
        "nsp(1)": lambda y: np.sum((y @ y)[apart] == 1) / 2,
        "gwdsp(0.4, TRUE)": lambda y: geometric((y @ y)[apart], 0.4) / 2,
        "gwnsp(0.4, TRUE)": lambda y: geometric((y @ y)[apart], 0.4) / 2,
        "cycle(4)": lambda y: closed_walks(y, 4) / 2,
    },
}
