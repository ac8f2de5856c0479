"""A design that the search has tried, and what is known of it."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pp_derplan.solve.adversary import Modes
from pp_derplan.solve.proof.standby import Duty


@dataclass(eq=False)
class Trial:
    """A design that can be built, and its cost in the dearest case found for it."""

    design: np.ndarray
    cost: float
    vertex: np.ndarray
    #: How many of the adversary's cases it has been tried against; 0 until the adversary has tried its best.
    tried: int = 0
    #: The version of the recorded days that its cost rests on.
    version: int = -1
    #: Modes that are fixed with the design, if any.
    modes: Modes | None = None
    #: For each scenario, a rule that its proof by boxes follows, if any.
    rules: list[sparse.csr_array | None] | None = None
    #: For each scenario, what its stores stand by for, if that is its proof.
    duties: list[Duty] | None = None
    #: The names of the proofs that were tried on it.
    proofs: set[str] = field(default_factory=set)
    #: The cases that the proofs found dear. Where waste pays, one may cost more than the relaxation's worst.
    suspects: list[np.ndarray] = field(default_factory=list)
