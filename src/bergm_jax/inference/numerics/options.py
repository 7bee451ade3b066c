"""What a caller may set about a fit, and what a method gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float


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


@dataclass
class Posterior:
    draws: Float[np.ndarray, "chain draw p"]  # on the natural scale
    method: str
    reason: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    likelihood_error: Float[np.ndarray, " p"] | None = None
