"""Full parametric and quadratic systems."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError, StructureError, TooLargeError
from imor._types import Array
from imor.parametric.simulation.implicit_stepper import ImplicitRun, Stages
from imor.parametric.simulation.time_grid import Stepping, TimeGrid, input_slopes
from imor.parametric.systems import change_of_states
from imor.parametric.systems.affine import Affine
from imor.parametric.systems.affine_equations import AffineEquations
from imor.parametric.systems.constraints import ConstrainedEquations, constrained
from imor.parametric.systems.decoupling import ParametricDecoupling, QuadraticDecoupling
from imor.parametric.systems.model import ParametricModel, Run, given_options
from imor.parametric.systems.parameters import Parameters
from imor.parametric.systems.reduced import ReducedParametricModel
from imor.parametric.systems.split import SharedSplit, VaryingStructureError
from imor.parametric.systems.tensor import SparseTensor
from imor.simulation.inputs import Inputs
from imor.systems import summary, validation
from imor.systems.descriptor import DescriptorSystem
from imor.systems.ports import Port


def _terms_of(letter: str) -> Any:
    return property(lambda self: self._shown(getattr(self._equations, letter)), doc=f"{letter}, read-only.")


class ParametricSystem(ParametricModel):
    """E(μ) x' = A(μ) x + F(μ)(x, x) + B(μ) u, y = C(μ) x + D(μ) u, x(0) = x0.

    Each of E, A, B, C, D and F is a constant, or a dict from coefficients to constants: {"1": M0, "1/h": M1}
    is M0 + M1 / h. They come back as such dicts. A coefficient is an expression in the parameters, or a
    function of a dict of their values. `imor.load(deck, vary=...)` makes such a system from a netlist.

    Args:
        E: n × n; the identity by default.
        A: n × n.
        B: n × m.
        C: p × n; Bᵀ by default.
        D: p × m; zero by default.
        F: each a `SparseTensor` or an n × n² matrix. None makes the system linear.
        parameters: the range (low, high) of each parameter, by name.
        x0: the initial state, zero by default. Its algebraic part is only a first guess.
        input_names: one for each input.
        output_names: one for each output.
        state_names: one for each state, for error messages.
        ports: the `Port` of each input and output, if the system is an electrical network.

    Raises:
        InputError: if the sizes do not fit, or a coefficient is no expression in the parameters.

    >>> rc = ParametricSystem(E={"c": [[1.0]]}, A=[[-1.0]], B=[1.0], parameters={"c": (1, 10)})
    >>> rc.transfer(1.0, {"c": 3}).real
    array([[0.25]])
    """

    _equations: AffineEquations
    state_names: Sequence[str] | None = None
    #: The circuit at one value of the parameters, if the system was read from a netlist.
    _circuit: Any = None
    #: Builds that circuit at any sample. Its elements keep digits that the sums in E and A lose.
    _circuit_at: Any = None
    #: Builds the `FactoredFamily` of those elements.
    _elements: Any = None
    E, A, B, C, D, F = map(_terms_of, "EABCDF")

    def __init__(
        self,
        E: Any = None,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        F: Any = None,
        *,
        parameters: Mapping[str, Sequence[float]] | None = None,
        x0: Any = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        state_names: Sequence[str] | None = None,
        ports: Sequence[Port] | None = None,
    ) -> None:
        ranges = Parameters(parameters)
        A, B = (Affine.parse(name, M, ranges, validation.sparse_matrix) for name, M in (("A", A), ("B", B)))
        if not (n := A.shape[0]):
            raise InputError("A is empty: the system needs at least one state")
        E = Affine.parse("E", sp.eye_array(n) if E is None else E, ranges, validation.sparse_matrix)
        C = {key: M.T for key, M in B.terms.items()} if C is None else C
        C = Affine.parse("C", C, ranges, partial(validation.sparse_matrix, vector=(1, -1)))
        validation.check_shapes(E, A, B, C)
        p, m = C.shape[0], B.shape[1]
        D = Affine.parse("D", D, ranges, partial(validation.port_matrix, p=p, m=m))
        F = Affine.parse("F", F, ranges, partial(_tensor, n=n))
        if state_names is not None and len(state_names) != n:
            raise InputError(f"state_names must be a list of {n} names")
        ports = validation.checked_ports(ports, p, m)
        default = [port.name for port in ports] or None
        self._set(
            state_names=tuple(state_names) if isinstance(state_names, list) else state_names,
            ports=ports,
            _equations=AffineEquations(E, A, B, C, D, F, _state(x0, n), ranges),
            parameters=ranges,
            input_names=validation.names(
                "input_names", default if input_names is None else input_names, m, "u"
            ),
            output_names=validation.names(
                "output_names", default if output_names is None else output_names, p, "y"
            ),
        )

    @property
    def order(self) -> int:
        """The number of states."""
        return self._equations.size

    @property
    def x0(self) -> Array:
        """The initial state."""
        return self._equations.x0

    def at(self, mu: Any = None) -> "DescriptorSystem | QuadraticSystem":
        """The system at one μ.

        Args:
            mu: the value of each parameter, by name.

        Returns:
            A `DescriptorSystem` if it is linear and starts at rest, and else a `QuadraticSystem`. That of
            a netlist is a `Circuit`, unless a parameter sets one of its sources.
        """
        return self._fixed(self._sample(mu))

    def decouple(self) -> ParametricDecoupling:
        """Split a system of index 0, 1 or 2 into a differential and an algebraic part, for all μ at once.

        Returns:
            The `index` and the sizes of the parts. At index 1, where constant coordinates leave one part
            driving the other, it has the decoupled forms too.

        Raises:
            StructureError: for a higher index, a structure that changes with μ, a quadratic system that is
                coupled both ways, or a constraint that is not linear. The message names an equation.
        """
        self._split.check()
        if self._split.index > 1:
            _ = self._is_linear or self._constrained
        elif not self._is_linear or self._has_form:
            return QuadraticDecoupling(self, self._form)
        return ParametricDecoupling(self)

    def reduce(
        self,
        *,
        band_hz: Sequence[float] | None = None,
        tol: float | None = None,
        order: int | None = None,
        method: str | None = None,
        estimator: str = "bound",
        samples: Any = None,
        frequencies: int | None = None,
        moments: int = 2,
        training: Any = None,
        exact_dc: bool | None = None,
    ) -> ReducedParametricModel:
        """A small model that holds over the band and over the ranges of the parameters.

        Args:
            band_hz: (low, high). The methods "adaptive" and "pod" need none.
            tol: the error allowed; 1e-3 by default, or none if `order` is given. For "adaptive" it means
                what it does for a linear model. For "pod" it is that of each output in the training runs.
                Otherwise it is that of each entry of the response, beside its peak over the band.
            order: the most states.
            method: "adaptive", for linear systems, is the default for netlists and for whatever "ipmor"
                cannot decouple. "ipmor" is the default otherwise, and "pod" with `training`. "ipmor-prima"
                is for a differential part whose E and A do not depend on μ. "direct" does not decouple.
            estimator: for "ipmor": "bound" chooses the expansion points by the error bound, "estimate" more
                cheaply.
            samples: the training values of μ, as for `sweep`.
            frequencies: for "ipmor": the training frequencies for each of those.
            moments: for "ipmor": the levels of moments at each expansion point.
            training: a list of runs (u, t) or (u, t, mu), as for `simulate`, whose states make the basis.
            exact_dc: for "adaptive": match H(0) at every μ. It is the default for a network.

        Returns:
            The reduced model. If it misses `tol` or is unstable, a warning and its `report` say so.

        Raises:
            StructureError: as `decouple` does, except with the method "direct".
        """
        from imor.parametric.reduction.api import reduce

        request = {"band_hz": band_hz, "tol": tol, "order": order, "samples": samples, "exact_dc": exact_dc}
        return reduce(
            self, method, training, **request, estimator=estimator, frequencies=frequencies, moments=moments
        )

    def _reduce(self, **options: Any) -> ReducedParametricModel:
        return self.reduce(**given_options(self.reduce, options))

    def _decouple(self) -> ParametricDecoupling:
        return self.decouple()

    @property
    def _is_linear(self) -> bool:
        """Whether it is a `DescriptorSystem` at every μ."""
        return self._equations.F.is_zero and not self.x0.any()

    @cached_property
    def _split(self) -> SharedSplit:
        return SharedSplit(self._equations, self.state_names)

    @cached_property
    def _form(self) -> change_of_states.SemiExplicitEquations:
        return change_of_states.decoupled(self._split)

    @cached_property
    def _has_form(self) -> bool:
        """Whether a linear system is coupled one way in constant coordinates. A netlist is not asked."""
        if self._circuit is not None or self.ports or self._split.index > 1:
            return False
        try:
            return bool(self._form.coupling)
        except (StructureError, TooLargeError):
            return False

    @cached_property
    def _constrained(self) -> ConstrainedEquations:
        return constrained(self._split)

    @cached_property
    def _stages(self) -> Stages | None:
        try:
            return Stages.of(self._equations)
        except VaryingStructureError:
            return None

    def __getstate__(self) -> dict[str, Any]:
        """The split holds factors, which cannot travel."""
        return {name: value for name, value in vars(self).items() if name != "_split"}

    def _fixed(self, sample: Array) -> "DescriptorSystem | QuadraticSystem":
        terms = {letter: M.at(sample) for letter, M in self._equations.terms().items()}
        if self._circuit_at:
            return self._circuit_at(sample)
        if not self._is_linear:
            return QuadraticSystem(**terms, x0=self.x0, **self._names())
        del terms["F"]
        return self._with_terminals(DescriptorSystem(**terms, state_names=self.state_names, **self._names()))

    def _shown(self, M: Affine) -> Any:
        return MappingProxyType(M.terms)

    def _with_equations(self, equations: AffineEquations) -> "ParametricSystem":
        terms: dict[str, Any] = {letter: M.terms for letter, M in equations.terms().items()}
        ranges: dict[str, Any] = {"parameters": self.parameters} if self.parameters else {}
        return type(self)(**terms, x0=equations.x0, **ranges, **self._names())

    def _linearised(self, sample: Array) -> DescriptorSystem:
        E, A, B, C, D, F = (M.at(sample) for M in self._equations.terms().values())
        return DescriptorSystem(E, A + F.jacobian(self.x0) if self.x0.any() else A, B, C, D)

    def _transfer(self, points: Array, sample: Array) -> Array:
        return (self._fixed if self._circuit_at else self._linearised)(sample).transfer(points)

    def _run(self, inputs: Inputs, t: Array, x0: Any, stepping: Stepping) -> tuple[Run, int]:
        if self._is_linear and not stepping.method:
            return self._linear_run(inputs, t, x0, stepping)
        if isinstance(x0, str):
            raise InputError('x0 must be a state; "dc" is for a linear model without `method` and `substeps`')
        if x0 is not None:
            started = self._with_equations(replace(self._equations, x0=_state(x0, self.order)))
            return started._run(inputs, t, None, stepping)
        grid = TimeGrid.of(inputs, t, stepping, not self._equations.E.is_zero)
        slopes = None if self._stages and self._stages.equations.M is None else input_slopes(inputs, t)
        return ImplicitRun(self._equations, self._stages, grid, slopes), 1

    def _summary(self) -> summary.Rows:
        rows = [("states", f"{self.order:,}"), *super()._summary()]
        for letter in "EAF":
            terms = getattr(self._equations, letter).terms
            under = f", under {', '.join(map(str, terms))}" * bool(self.parameters)
            rows.append((letter, f"{sum(term.nnz for term in terms.values()):,} entries{under}"))
        return rows

    def __repr__(self) -> str:
        ranges = "".join(f", {low:g} ≤ {name} ≤ {high:g}" for name, (low, high) in self.parameters.items())
        return (
            f"<{type(self).__name__}: {self.order} states, {self.n_inputs} inputs, "
            f"{self.n_outputs} outputs{ranges}>"
        )


class QuadraticSystem(ParametricSystem):
    """E x' = A x + F(x, x) + B u, y = C x + D u, x(0) = x0: a `ParametricSystem` without parameters.

    Its attributes E, A, B, C, D and F are the matrices and the tensor themselves, and `mu` is left out.

    Args:
        E: n × n; the identity by default.
        A: n × n.
        B: n × m.
        C: p × n; Bᵀ by default.
        D: p × m; zero by default.
        F: a `SparseTensor`, or the n × n² matrix H with F(x, x) = H (x ⊗ x).
        x0: the initial state, zero by default. Its algebraic part is only a first guess.
        input_names: one for each input.
        output_names: one for each output.

    >>> logistic = QuadraticSystem(A=[[1.0]], B=[1.0], F=[[-1.0]], x0=[0.5])
    >>> logistic.simulate(0, [0, 1, 2]).y.round(4).ravel()
    array([0.5   , 0.7311, 0.8808])
    """

    def __init__(
        self,
        E: Any = None,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        F: Any = None,
        *,
        x0: Any = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(E, A, B, C, D, F, x0=x0, input_names=input_names, output_names=output_names)

    def _shown(self, M: Affine) -> Any:
        return M.constant


def _tensor(name: str, given: Any, n: int) -> SparseTensor:
    if given is None:
        return SparseTensor([], [], [], [], n)
    if isinstance(given, np.ndarray) and given.shape == (n, n, n):
        given = given.reshape(n, n * n)
    F = given if isinstance(given, SparseTensor) else SparseTensor.from_matrix(given)
    if F.shape != (n, n, n):
        raise InputError(f"{name} is {validation.size(F)} but must be {n} × {n} × {n}, like A")
    return F


def _state(x0: Any, n: int) -> Array:
    state = validation.dense_matrix("x0", np.zeros(n) if x0 is None else x0)
    if state.shape != (n, 1):
        raise InputError(f"x0 must be a vector of {n} numbers, one for each state, not {state.size}")
    return state[:, 0]
