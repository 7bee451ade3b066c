"""Makes the invented classes of the page on sets. Another version of the sampler gives other ties."""

from pathlib import Path

import numpy as np
import pandas as pd

import bergm_jax as bj

HERE, FORMULA = Path(__file__).parent, 'edges + mutual + nodematch("gender") + gwesp(0.25, fixed=TRUE)'

rng, ties, pupils = np.random.default_rng(3), [], []
for number, n in enumerate([18, 22, 20, 24, 16, 21, 23, 19]):
    name, ids = f"{7 + number // 4}{'abcd'[number % 4]}", range(100 * number + 101, 100 * number + 101 + n)
    pupils.append(pd.DataFrame({"class": name, "id": ids, "gender": rng.choice(["boy", "girl"], n)}))
    empty, coef = bj.Network(np.zeros((n, n)), True, pupils[-1]), [rng.normal(-3.1, 0.25), 1.5, 1.0, 0.3]
    (network,) = bj.simulate(empty, FORMULA, coef, 1, 1, keep_networks=True, seed=number).networks
    ties += [(name, ids[i], ids[j]) for i, j in network.edges]
pd.DataFrame(ties, columns=["class", "from", "to"]).to_csv(HERE / "class_ties.csv", index=False)
pd.concat(pupils).to_csv(HERE / "class_pupils.csv", index=False)
