"""Inference: from a model and its data to a posterior.

What each safeguard is worth. Each was switched off in turn, with one seed: the first two on the published
analyses and on 24 generated cases under the default prior.

- Runs in a wall that was not yet known count less (`learning.py`). Without that, gossip_2200 takes 3.6 times
  the proposals, and two generated cases fail their check.
- The mixing is measured again over the posterior (`remeasured`). Without that, proposals change by a third at
  most in cheap fits. It stays because the check cannot see runs that are too short.
- Runs that remember where they began are made again, and longer (`has_memory`). Without that, SDs of the
  tapered kwl_post are about a tenth too wide, with no warning.
- A fold of a cross-validation reuses the runs of the last (`carry_over.py`). Without that, five folds of
  Dixon M2 take 1.5 times as long. Small networks gain little from it.
- A chain of a power posterior that is stranded on a wall goes back. Without that, with a covariate in
  millions, the error of the evidence is 5.4, where the tests ask for 0.5.
"""
