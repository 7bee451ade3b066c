"""What a caller may set about a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

Settings = dict[str, Any]  # as users find them on a result


@dataclass(frozen=True)
class Options:
    """None is worked out."""

    target_ess: float = 1000
    chains: int | None = None
    burn_in: int | None = None
    main_iters: int | None = None
    thin: int = 1
    aux_iters: int | None = None
    missing_update: int | None = None
    gamma: float | None = None
    v_proposal: Float[np.ndarray, "p p"] | None = None
    start: Float[np.ndarray, " p"] | None = None
    estimate: str = "mle"
