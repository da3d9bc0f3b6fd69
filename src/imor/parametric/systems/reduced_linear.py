"""The reduced model of the method "adaptive": a linear model at every μ, with its polynomial part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from imor._types import Array
from imor.parametric.simulation.time_grid import Stepping
from imor.parametric.systems.factored_family import FactoredFamily
from imor.parametric.systems.model import Run
from imor.parametric.systems.parameters import Parameters
from imor.parametric.systems.projected import Projected
from imor.parametric.systems.reduced import Certificate, ReducedParametricModel
from imor.reduction.stiff.forms import FullNetwork, ProjectedNetwork
from imor.simulation.inputs import Inputs
from imor.systems.reduced import ReducedModel
from imor.systems.report import Report


@dataclass(frozen=True)
class FactoredModel:
    """A small network in factored form. At each μ it gives both forms that a stiff linear model holds.

    Attributes:
        admittance: which ports have that form.
        fastest: poles beyond so many rad/s go into the polynomial part.
        order: the most other poles at any sample that was tried.
    """

    family: FactoredFamily
    admittance: Array
    fastest: float
    order: int

    @property
    def parameters(self) -> Parameters:
        return self.family.parameters

    def within(self, parameters: Parameters) -> "FactoredModel":
        """The same with other ranges."""
        return replace(self, family=replace(self.family, parameters=parameters))

    def network(self, sample: Array) -> ProjectedNetwork:
        """The network at a sample, with its time scales apart."""
        full = FullNetwork(self.family.at(sample), self.admittance)
        return ProjectedNetwork(full, full.unprojected()[0], full.unbounded.shape[1], self.fastest)

    def linear_model(self, sample: Array, **details: Any) -> ReducedModel:
        """The model at a sample. `details` are its names and its report."""
        network = self.network(sample)
        own, terminated = network.both_forms()
        model = ReducedModel(*own, network.polynomial[: 1 + network.polynomial[1].any()], **details)
        model._set(_terminated=terminated)
        return model


class ReducedLinearFamily(ReducedParametricModel):
    """A `ReducedParametricModel` that is a `ReducedModel` of `order` states at any μ."""

    _projected: Projected | FactoredModel

    def __init__(
        self,
        projected: Projected | FactoredModel,
        input_names: Sequence[str],
        output_names: Sequence[str],
        report: Report | None = None,
        certificate: Certificate | None = None,
    ) -> None:
        self._set(_projected=projected, parameters=projected.parameters, report=report)
        self._set(_certificate=certificate, input_names=tuple(input_names), output_names=tuple(output_names))

    @property
    def order(self) -> int:
        """The number of states, which are all differential."""
        return self._projected.order

    @property
    def n_differential(self) -> int:
        """The number of differential states."""
        return self.order

    @property
    def _is_linear(self) -> bool:
        return True

    def _fixed(self, sample: Array) -> ReducedModel:
        report = self.report and replace(self.report, details={**self.report.details, **self._where(sample)})
        return self._with_terminals(self._projected.linear_model(sample, report=report, **self._names()))

    def _where(self, sample: Array) -> dict[str, float]:
        return {f"at_{name}": value for name, value in zip(self.parameters, sample.tolist(), strict=True)}

    def _transfer(self, points: Array, sample: Array) -> Array:
        return self._fixed(sample)._transfer(points)

    def _run(self, inputs: Inputs, t: Array, x0: Any, stepping: Stepping) -> tuple[Run, int]:
        """Its steps are exact, so their number and their rule do not matter."""
        return self._linear_run(inputs, t, x0, stepping)


class ReducedFactoredFamily(ReducedLinearFamily):
    """One that holds a `FactoredModel`, and so is another kind of file. `at` may give fewer states."""

    _projected: FactoredModel
