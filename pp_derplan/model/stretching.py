"""A template of many steps from one of three, since Pyomo would take seconds to compile a month."""

from dataclasses import replace

import numpy as np

from pp_derplan.model.template_parts import ONE, StepLink, Template

#: The steps of the template that is stretched. Its middle one has a step before and a step after it.
N_SHORT = 3


def link_of(short: Template) -> StepLink | None:
    """The row that carries a decision from one step to the next, if the statement has one."""
    entries = short.entries
    lagging = entries[(entries["row"] % N_SHORT == 1) & (entries["variable"] % N_SHORT != 1)]
    if not len(lagging):
        return None
    if len(lagging) > 1 or lagging["variable"][0] % N_SHORT != 0 or lagging["given"][0] != ONE:
        raise NotImplementedError("A statement may carry only one decision to the next step, with a constant factor")
    term = lagging[0]
    return StepLink(
        short.decisions[term["variable"] // N_SHORT], int(term["row"] // N_SHORT), float(term["coefficient"])
    )


def stretched(short: Template, n_steps: int) -> Template:
    """Each step does what the middle one of ``short`` does. Each of its rows must belong to one step."""
    steps = np.arange(n_steps)

    def renumbering(lengths: list[int]) -> np.ndarray:
        """For symbols of one value, or one for each step: [old index, step], and last the row for ``ONE``."""
        rows, first = [], 0
        for length in lengths:
            shifts = [(steps + shift) % n_steps for shift in (-1, 0, 1)] if length > 1 else [0 * steps]
            rows += [first + shift for shift in shifts]
            first += n_steps if length > 1 else 1
        return np.array([*rows, np.full(n_steps, ONE)])

    given = renumbering([place.stop - place.start for place in short.given.values()])
    sizes, columns = renumbering(short.size_lengths), renumbering([N_SHORT] * len(short.decisions))
    rows = renumbering([N_SHORT] * (len(short.relaxing) // N_SHORT))

    def in_each_step(terms: np.ndarray, variables: np.ndarray) -> np.ndarray:
        each = np.repeat(terms, n_steps)
        each["given"], each["variable"] = given[terms["given"]].ravel(), variables[terms["variable"]].ravel()
        return each

    def over_decisions(terms: np.ndarray) -> np.ndarray:
        return in_each_step(terms[terms["variable"] % N_SHORT == 1], columns)

    middle = short.entries[short.entries["row"] % N_SHORT == 1]
    entries = in_each_step(middle, columns)
    entries["row"] = rows[middle["row"]].ravel()
    bounds = {
        name: in_each_step(getattr(short, name)[1::N_SHORT], sizes)
        for name in ("lower", "upper", "row_lower", "row_upper")
    }
    return replace(
        short,
        n_steps=n_steps,
        given={name: slice(given[at.start].min(), given[at.start].max() + 1) for name, at in short.given.items()},
        size_lengths=[n_steps if length > 1 else 1 for length in short.size_lengths],
        expressions={name: over_decisions(terms) for name, terms in short.expressions.items()},
        forgone=over_decisions(short.forgone),
        entries=entries,
        row_names=[(name, (step,)) for name, _ in short.row_names[::N_SHORT] for step in range(n_steps)],
        relaxing=np.repeat(short.relaxing[1::N_SHORT], n_steps),
        exclusive=columns[short.exclusive[1]].T if len(short.exclusive) else short.exclusive,
        limited=columns[short.limited[1::N_SHORT]].ravel(),
        **bounds,  # type: ignore[arg-type]
    )
