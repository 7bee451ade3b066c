"""The network sampler: moves, the toggle kernel, run-length tuning, and where chains run.

Where it leaves the usual design:

- Usual: pick dyads or nodes at random. Here: visit them in turn; informed and triadic moves only above 64
  nodes. A sweep forgets the past sooner, and on a small network its steps are the cheapest.
- Usual: choose the move that needs the fewest proposals. Here: each move balances itself. A ratio that sums
  over all ways to a dyad saves a fifth of the proposals on directed networks, but its step takes half as long
  again.
- Usual: accept with chance min(1, r). Here: in a sweep, min(1, r, 0.8 √r). It is in detailed balance too.
  Plain Metropolis would flip a dyad of even odds back and forth for ever.
- Usual: JAX's generator. Here: Threefry with 13 rounds, made in batches. It is the published variant, is
  cheaper, and gives any step's numbers directly.
- Usual: keep the first accepted proposal of a batch. Here: go on past toggles that were guessed. A sequential
  step then does hundreds of times the work.
- Usual: a fixed batch of networks under `vmap`. Here: the fits of `bergm_many` take turns on threads, and
  their like work is joined into batches. Each fit keeps its own adaptive course, and its checks.

A term that would make more than 512 classes of nodes is computed in the loop, and if it favours ties within
groups, half of all births stay within them.

On networks of up to some thousand nodes, shared partners are looked up in a table of all pairs, which all
such terms of a model use. It is made when a compiled loop starts and dropped when it ends, so chains and
checkpoints hold the ties alone.

From 40,000 nodes the graph outgrows the cache. So the loop first reads what its next 128 steps will need, and
those loads overlap.
"""
