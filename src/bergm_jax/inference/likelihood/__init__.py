"""Building a likelihood and testing it.

Where it leaves the usual design:

- Usual: Newton steps from the MPLE, with plain chains. Here: stochastic approximation, with each chain pulled
  back towards the observed statistics. Plain chains explode or stall at parameters that are only a little
  off. The pull hides degeneracy, so the chains are then released.
- Usual: reweight replicas that swap states, at fixed values and down a ladder. Here: runs at fresh posterior
  draws, without swaps, and a separate ladder. Runs are nearly independent, so their scatter gives the error,
  and each new batch tests the last. A posterior needs no ladder.
- Usual: size runs by the slowest statistic. Here: by the slowest parameter. A parameter's error follows the
  statistics times their inverse covariance, and fades several times sooner.
- Usual: trust the latest likelihood. Here: where its posterior has left the runs, simulate two SDs towards
  it. A first likelihood may show no curvature, and seem to rise for ever.
- Usual: one run length from the mixing at the mode. Here: each batch of runs measures it again, by the gap
  between a run's halves, and the end by how alike a chain's successive runs are. Chains mix more slowly in
  parts of the posterior, and part of a statistic may fade far more slowly than the rest.
- Usual: adjust the pseudo-likelihood at the MLE. Here: `auto` matches slope and curvature on average over the
  posterior, and adds Poisson terms in the directions where the runs show skewness. Matching on average makes
  the mean right to first order, and needs no finite MLE. A rare count, such as isolates, is nearly Poisson.
  `method="adjusted"` keeps the published form.
- Usual: average the runs' curvatures. Here: cap each run's share, the less the more runs there are. One run
  in which a rare cluster formed would set the curvature of all, and make the posterior too narrow.
- Usual: adjust in the parameters of a curved model. Here: in the coefficients of its statistics. The
  likelihood is concave there, and the decay's skewness follows from the known curve.
- Usual: "any chain exploded". Here: shares of the chains. Among many chains some chain nearly always does.
- Usual: a run has exploded when it fills with ties. Here: above 128 nodes, also when its ties are 10 SDs from
  those at the mode. A large network drifts to another phase over many runs, each of which would spoil the
  likelihood.
- Usual: a one-way ladder of even rungs. Here: each chain walks down and up again, on Gauss-Legendre rungs. It
  lags both ways, so the lags cancel, and a wide gap between the ways shows a phase transition.

Without constraints, the ladder ends at a dyad-independent model. Under degree maxima it goes on to the empty
network, and under a fixed number of ties it ends at the count of such networks. With missing ties the
likelihood is a ratio of two normalising constants, so every run and ladder has a twin that moves only the
missing dyads.
"""
