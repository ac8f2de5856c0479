"""One study of a batch: a name, a net, its data and the arguments of ``run_plan`` or ``run_pathway``."""

import copy
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems
from pp_derplan.grid.references import refreshed
from pp_derplan.model.extra_constraints import design_keys, read_constraints, restricted
from pp_derplan.planning.pathway.stages import ARGUMENTS
from pp_derplan.planning.prepared import as_uncertainty
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty


@dataclass(frozen=True)
class Inputs:
    """What a worker is sent."""

    net: pandapowerNet
    uncertainty: Uncertainty
    options: Mapping[str, Any]
    #: The further arguments of ``run_pathway``, for a case that is planned in stages.
    pathway: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, net: pandapowerNet, uncertainty: Uncertainty, options: Mapping[str, Any]) -> "Inputs":
        """With any extra constraints as data. A function may not reach a worker, and has no digest."""
        if "extra_constraints" in options:
            options = {**options, "extra_constraints": read_constraints(net, options["extra_constraints"])}
        return cls(net, uncertainty, options)

    def on(self, net: pandapowerNet) -> "Inputs":
        """For a net with only some of the candidates. In extra constraints, the others count as not built."""
        constraints = restricted(self.options.get("extra_constraints"), set(design_keys(net)))
        return Inputs(net, self.uncertainty, {**self.options, "extra_constraints": constraints})


class Case:
    """A study for ``run_plans``: a name, and what ``run_plan`` takes; or with ``stages``, what ``run_pathway`` does.

    Later changes to the net do not reach it.
    """

    def __init__(
        self, name: str, net: pandapowerNet, data: Profiles | Uncertainty, method: str | None = None, **options: Any
    ) -> None:
        study = planning_copy(net), data
        self._set(name, lambda: study, options if method is None else {"method": method, **options})

    @classmethod
    def lazy(cls, name: str, load: Callable[[], tuple], **options: Any) -> "Case":
        """A case that is loaded when its turn comes, in the calling process. If that fails, it costs only its row.

        ``load()`` returns ``(net, data)`` or ``(net, data, options)``. Options given here take precedence.
        """
        if not callable(load):
            raise InputError(f"load is a {type(load).__name__}. Give a function that returns (net, data).")
        case = cls.__new__(cls)
        case._set(name, load, options)
        return case

    def vary(self, **values: Iterable[Any]) -> list["Case"]:
        """A case for each combination of the options' values. They become columns of the batch's table."""
        lists = {option: list(given) if pd.api.types.is_list_like(given) else [] for option, given in values.items()}
        Problems(
            f"vary: {option} is {values[option]!r}. Give a list of at least one value."
            for option, listed in lists.items()
            if not listed
        ).raise_if_any()
        return [self._variant(dict(zip(lists, chosen, strict=True))) for chosen in itertools.product(*lists.values())]

    def __repr__(self) -> str:
        return f"Case({self.name!r})"

    def _set(self, name: str, load: Callable[[], tuple], options: dict[str, Any]) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A case's name is {name!r}. Give some text, as the first argument.")
        self.name, self.load, self.options = name, load, options
        self.varied: dict[str, Any] = {}

    def _variant(self, values: dict[str, Any]) -> "Case":
        # A function is shown by its name, since its address differs from run to run.
        shown = {option: getattr(value, "__name__", value) for option, value in values.items()}
        name = ", ".join([self.name, *(f"{option}={value}" for option, value in shown.items())])
        case = Case.lazy(name, self.load, **{**self.options, **values})
        case.varied = {**self.varied, **shown}
        return case


class Loader:
    """Remembers the latest study, so that its variants are loaded and reduced once."""

    def __init__(self) -> None:
        self._latest: tuple[Callable, Inputs] | None = None

    def inputs(self, case: Case) -> Inputs:
        if self._latest is None or self._latest[0] is not case.load:
            self._latest = case.load, _loaded(case.load())
        study = self._latest[1]
        options = {**study.options, **case.options}
        if pathway := {name: options.pop(name) for name in ARGUMENTS if name in options}:
            options.setdefault("method", "history")
        return replace(Inputs.of(study.net, study.uncertainty, options), pathway=pathway)


def _loaded(study: object) -> Inputs:
    if not isinstance(study, tuple) or len(study) not in (2, 3):
        raise InputError(f"load returned a {type(study).__name__}. Return (net, data) or (net, data, options).")
    net, data, *options = study
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net.")
    return Inputs(planning_copy(net), as_uncertainty(data), dict(*options))


def planning_copy(net: pandapowerNet) -> pandapowerNet:
    """A deep copy without the year of profiles that a SimBench net carries, which planning does not read."""
    if not isinstance(net, pandapowerNet):
        return net
    bare = refreshed(net)
    bare.pop("profiles", None)
    return copy.deepcopy(bare)
