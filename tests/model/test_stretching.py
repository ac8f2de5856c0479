"""A template that is stretched from three steps is the one that Pyomo compiles for them all."""

import numpy as np
import pytest

from pp_derplan.model import meter, statements, template
from pp_derplan.model.stretching import N_SHORT, link_of, stretched
from pp_derplan.resources import flexible
from pp_derplan.resources.pv import PV
from pp_derplan.resources.storage import Storage

STATEMENTS = [statements.substation, statements.demand, statements.overstep, meter.peak, meter.asked, PV.statement]


@pytest.mark.parametrize("statement", [*STATEMENTS, Storage.statement, Storage.with_inverter, flexible.statement])
def test_it_has_the_same_terms(statement):
    found, compiled = stretched(template._compiled(statement, N_SHORT, 0.5), 7), template._compiled(statement, 7, 0.5)

    def unordered(terms):
        return sorted(terms[["coefficient", "given", "variable"]].tolist())

    for name in ("lower", "upper", "row_lower", "row_upper", "relaxing", "exclusive", "limited"):
        assert np.array_equal(getattr(found, name), getattr(compiled, name)), name
    assert sorted(found.entries.tolist()) == sorted(compiled.entries.tolist())
    for name, terms in {**compiled.expressions, "forgone": compiled.forgone}.items():
        assert unordered(found.expressions.get(name, found.forgone)) == unordered(terms), name
    assert (found.given, found.row_names) == (compiled.given, compiled.row_names)


def test_a_level_is_found_where_a_statement_carries_one():
    links = [
        link_of(template._compiled(each, N_SHORT, 1)) for each in (Storage.statement, flexible.statement, PV.statement)
    ]
    assert [link and (link.decision, link.factor) for link in links] == [("stored", -1), ("backlog", 1), None]
