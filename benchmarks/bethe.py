"""The posterior of Dixon M2 with no simulation, and none of the package's code but the data set.

Its dyads depend on each other only through each node's in- and out-degree. Belief propagation gives the
normalising constant of such a model (the Bethe approximation, here with its leading loop correction).
Nodes with equal attributes send equal messages, so it runs on a few dozen classes.
"""

import numpy as np
from common import reference_model
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t

DRAWS = 10_000


def class_design(nodes):
    """M2's dyad-independent change statistics for each pair of classes, and the classes' sizes."""
    sizes = nodes.groupby(["race", "grade", "sex"], observed=True).size()
    race, grade, sex = (np.asarray(sizes.index.get_level_values(level)) for level in range(3))
    factors = [race == level for level in "HOW"] + [grade == level for level in range(8, 13)] + [sex == 2]
    matches = [race == level for level in "BOW"] + [grade == level for level in range(7, 13)]
    columns = [np.ones((len(sizes),) * 2), np.abs(np.subtract.outer(grade, grade))]
    columns += [np.add.outer(1.0 * member, member) for member in factors]
    columns += [np.outer(member, member) for member in matches] + [np.equal.outer(sex, sex)]
    return np.stack(columns, axis=2).astype(float), sizes.to_numpy()


def degree_factor(odds, partners, of_none, of_one):
    """Each class's log constant, given the odds of its ties, and the factor that it puts on those odds."""
    extra_none, extra_one = np.expm1(of_none), np.expm1(of_one)
    product = np.exp((partners * np.log1p(odds)).sum(axis=1, keepdims=True))
    total = (partners * odds).sum(axis=1, keepdims=True)
    others = product / (1 + odds)
    message = (others + extra_one) / (others + extra_none + extra_one * (total - odds))
    return np.log(product + extra_none + extra_one * total)[:, 0], message


def log_constant(design, sizes, theta):
    odds, partners = np.exp(design @ theta[:-4]), sizes - np.eye(len(sizes))
    from_heads, changes = np.ones_like(odds), [np.inf]
    while changes[-1] > 1e-7 and len(changes) < 200:  # thirty rounds do, except far out in the tails
        of_tails, from_tails = degree_factor(odds * from_heads, partners, *theta[-2:])
        of_heads, message = degree_factor((odds * from_tails).T, partners, *theta[-4:-2])
        of_dyads = (partners * np.log1p(odds * from_tails * from_heads)).sum(axis=1)
        changes.append(np.linalg.norm(message.T - from_heads))
        from_heads = message.T
    # Cycles through 2k nodes add rate**k / 2k, from k = 2, where the messages settle at that rate.
    rate = min(changes[-1] / changes[-2], 0.95)
    return sizes @ (of_tails + of_heads - of_dyads) - (np.log1p(-rate) + rate) / 2


def peak(log_density, start, steps):
    """The mode and the inverse curvature, by Newton's method on central differences."""

    def derivative(function, theta):
        return (
            np.array([function(theta + step) - function(theta - step) for step in np.diag(steps)]).T
            / steps
            / 2
        )

    def slope(theta):
        return derivative(log_density, theta)

    covariance, mode = -np.linalg.inv(derivative(slope, start)), start
    for _ in range(5):
        mode = mode + covariance @ slope(mode)
    return mode, (covariance + covariance.T) / 2


def posterior():
    """The mode, means, SDs and log evidence, and the effective size of the importance sample."""
    case, network, _ = reference_model("dixon2")
    design, sizes = class_design(network.nodes)
    prior = multivariate_normal(case["prior_mean"], case["prior_cov"])

    def log_density(theta):
        return theta @ case["observed"] - log_constant(design, sizes, theta) + prior.logpdf(theta)

    mode, covariance = peak(log_density, np.array(case["mode"]), np.array(case["sd"]) / 100)
    mean, rng = mode, np.random.default_rng(1)
    for count in (DRAWS // 2, DRAWS):
        proposal = multivariate_t(mean, covariance, df=30, seed=rng)
        thetas = proposal.rvs(count)
        logs = np.array([log_density(theta) for theta in thetas]) - proposal.logpdf(thetas)
        weights = np.exp(logs - logsumexp(logs))
        mean, covariance = weights @ thetas, np.cov(thetas.T, aweights=weights)
    return mode, mean, np.sqrt(np.diag(covariance)), logsumexp(logs) - np.log(DRAWS), 1 / (weights @ weights)
