"""One line that shows the bounds and the gap while the solver works."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from pp_derplan.money import money
from pp_derplan.solve.record import Iteration


def watched() -> bool:
    """Whether someone is looking: at a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_line(
    shown: bool | None, base_cost: float, currency: str | None = None
) -> Iterator[Callable[[Iteration], None]]:
    hidden = not (watched() if shown is None else shown)
    with tqdm(disable=hidden, bar_format="[{elapsed}] {desc}", leave=False, mininterval=0.2, miniters=1) as line:

        def show(iteration: Iteration) -> None:
            lower, upper, best = (
                base_cost * cost for cost in (iteration.lower_bound, iteration.upper_bound, iteration.best_cost)
            )
            proven = iteration.phase == "proof" and math.isfinite(upper)
            top = upper if proven else best
            gap = max(top - lower, 0.0) / max(abs(top), abs(lower), 1)
            name = "upper bound" if proven else "best found"
            line.set_description_str(
                f"{iteration.phase}: lower bound {lower:,.0f}, {name} {money(top, currency)}, gap {gap:.2%}",
                refresh=iteration.phase == "proof",
            )
            line.update()

        yield show
