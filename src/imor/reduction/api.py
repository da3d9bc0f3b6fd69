"""`imor.reduce`: the one entry to every method."""

import difflib
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from types import ModuleType
from typing import Any, overload

import numpy as np

from imor._errors import InputError, SingularPencilError
from imor._linalg.dense.realization import Realization
from imor._linalg.sparse.dense_blocks import is_dense
from imor._linalg.sparse.pencil import Pencil
from imor._memory import return_freed_memory
from imor._options import current_executor, report_progress
from imor._options import options as settings
from imor._parallel.threads import parallel_map, serial_blas
from imor.analysis.structure import Structure, find_structure
from imor.decoupling import Decoupling
from imor.decoupling.api import split_system
from imor.decoupling.split_system import SplitSystem
from imor.reduction import finish, initial, methods
from imor.reduction.arguments import checked_request
from imor.reduction.inputs import as_system
from imor.reduction.problem import DEFAULT_TOL, Outcome, Problem, Request
from imor.reduction.products.route import reduce_by_products
from imor.reduction.stiff.choice import split_of_structure, with_digits_kept, with_true_error
from imor.systems import ReducedModel
from imor.systems.delegation import KeepsSources, ReducesItself, Result
from imor.systems.operator import refuse_operators
from imor.systems.reduced import Origin


@overload
def reduce(system: ReducesItself[Result], **options: Any) -> Result: ...
@overload
def reduce(system: Any, **options: Any) -> ReducedModel: ...
def reduce(
    system: Any,
    *,
    band_hz: Sequence[float] | None = None,
    tol: float | None = None,
    order: int | None = None,
    method: str | None = None,
    shifts: Sequence[complex] | complex | None = None,
    moments: Sequence[int] | int | None = None,
    x0: Any = None,
    keep_sources: bool = False,
    threads: int | None = None,
    **options: Any,
) -> Any:
    """Split off the algebraic part exactly and reduce the rest.

    Args:
        system: a `DescriptorSystem`, or its `Decoupling`, which saves splitting it again. A parametric or
            quadratic system gives a `ReducedParametricModel`: `ParametricSystem.reduce` has its options.
        band_hz: (low, high), where the model must be accurate. By default it is derived from the model.
        tol: the bound on ‖H - H_r‖₂ / max(‖H‖₂, 10⁻³ · peak) over the band. For a network with ports it also
            bounds the error of the scattering matrix for every reference from 1 mΩ to 1 MΩ. It is 1e-4 unless
            `order`, or the shifts of a method that takes its order from them, fix the size.
        order: the number of differential states; with `tol`, the most that are allowed.
        method: "adaptive" by default, or "krylov" when shifts are given. See the table below.
        shifts: expansion points in rad/s. A complex one stands for its conjugate too.
        moments: block moments to match, one count for all shifts or one for each.
        x0: an initial state of the full model that the reduced one must be able to start from.
        keep_sources: keep a netlist's own supplies and loads inside the model, so that it can stand in for
            the circuit. Otherwise they are zero.
        threads: the most threads to use.
        options: those of the method. The default one takes `exact_dc`, `side`, `keep_states` and `max_basis`.
            `exact_dc=True` matches H(0) whatever the band, as is done unasked for a network.

    Returns:
        A `ReducedModel` with a `report`. One that misses `tol`, or is unstable, comes with an
        `AccuracyWarning`.

    Raises:
        InputError: an argument is wrong, or is not one that the method takes.
        SingularPencilError: sE - A is singular for every s.
        SingularShiftError: one of `shifts` is a pole.
        StructureError: the system lacks what the method needs, such as stability.
        ConvergenceError: the method broke down.
        TooLargeError: a factorization or a basis does not fit in memory.

    The methods:

    - "adaptive": chooses shifts and order for `tol`, and keeps an RLC network passive.
    - "krylov": matches `moments` at `shifts`. The cheapest, and passive too.
    - "two_sided": matches twice as many moments at the same shifts.
    - "balanced": balanced truncation. Stable, with a bound on the error at all frequencies.
    - "irka": a local optimum of the H2 error at a given order.
    - "modal": keeps the dominant poles of the original.
    - "cure": stable by construction, with an H2 error that falls at each step.
    - "pork": stable, with the mirrored shifts as its poles.
    - "dissipative": keeps a dissipative form, or first finds one for a small system.
    - "pmtbr": projects on the leading singular vectors of responses over the band.
    - "prima": moment matching without the split, for comparison. It loses the polynomial part.

    >>> import imor
    >>> rom = imor.reduce(imor.models.rlc_ladder(100), band_hz=(1e-3, 1), tol=1e-6)
    >>> rom.report.index, rom.report.converged, rom.is_stable()
    (2, True, True)
    """
    keep = _source_keeper(system) if keep_sources else None
    if isinstance(system, ReducesItself):
        options |= {"method": method, "shifts": shifts, "moments": moments, "x0": x0}
        with settings(threads=threads):
            return system._reduce(band_hz=band_hz, tol=tol, order=order, **options)
    request = checked_request(band_hz, tol, order, shifts, moments)
    name = method if method is not None else "adaptive" if shifts is None and moments is None else "krylov"
    module = _method(name)
    _check_options(name, module, request, options)
    request = _with_default_tol(module, request)
    with settings(threads=threads), serial_blas():
        rom = None
        full = system.system if isinstance(system, Decoupling) else system
        if not getattr(module, "BY_PRODUCTS", False):
            refuse_operators(full, f"method {name!r}")
        elif x0 is not None:
            refuse_operators(full, "x0")
        else:
            rom = reduce_by_products(full, request, lambda each: _run(name, module, each, options))
        rom = rom or _reduce_by_factors(system, request, name, x0, options)
        if keep:
            keep(rom)
    return rom


def _reduce_by_factors(
    model: Any, request: Request, name: str, x0: Any, options: dict[str, Any]
) -> ReducedModel:
    module = _method(name)
    try:
        problem = _prepare(model, request, _first_shift(module, request))
    except SingularPencilError:
        has_other_form = getattr(module, "KEEPS_DIGITS", False) and x0 is None
        if not (has_other_form and (parts := split_of_structure(as_system(model)))):
            raise
        problem = Problem(parts, request)
        problem.stamps_lost = True
    state = None if x0 is None else initial.checked_state(x0, problem.system.order)
    if state is None or not state.any():
        outcome, start = _run(name, module, problem, options), None
    else:
        wider, factor = initial.with_initial_state(problem, state)
        outcome, z0 = initial.without_initial_state(_run(name, module, wider, options), factor)
        problem.band_hz, start = wider.band_hz, (state, z0)
    rom = finish.finish(name, problem, outcome)
    rom._set(_origin=Origin(problem.parts, outcome.basis, start))
    return rom


def _source_keeper(model: Any) -> Callable[[ReducedModel], None]:
    system = model.system if isinstance(model, Decoupling) else model
    if not isinstance(system, KeepsSources):
        raise InputError(f"keep_sources needs a netlist's circuit: a {type(system).__name__} has no sources")
    return system._source_keeper()


def method_names() -> list[str]:
    """The names that `method` takes."""
    return sorted(info.name for info in pkgutil.iter_modules(methods.__path__) if info.name[0] != "_")


def method_options(name: str) -> dict[str, inspect.Parameter]:
    """The options that only this method takes."""
    parameters = inspect.signature(_method(name).reduce).parameters
    return {key: value for key, value in parameters.items() if value.kind is value.KEYWORD_ONLY}


def _method(name: str) -> ModuleType:
    if name not in (names := method_names()):
        near = difflib.get_close_matches(str(name).lower(), names, 1)
        hint = f"did you mean {near[0]!r}? " if near else ""
        raise InputError(f"unknown method {name!r}: {hint}The methods are {', '.join(names)}")
    return importlib.import_module(f"{methods.__name__}.{name}")


def _check_options(name: str, module: ModuleType, request: Request, options: dict[str, Any]) -> None:
    for option in ("shifts", "moments"):
        if getattr(request, option) is not None and option not in getattr(module, "TAKES", (option,)):
            raise InputError(f"method {name!r} takes no {option}: leave them out, or use method='krylov'")
    own = method_options(name)
    if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(module.reduce).parameters.values()):
        return
    for option in options.keys() - own.keys():
        known = ", ".join(["band_hz", "tol", "order", *getattr(module, "TAKES", ()), "x0", "threads", *own])
        raise InputError(f"method {name!r} has no option {option!r}; it takes {known}")


def _with_default_tol(module: ModuleType, request: Request) -> Request:
    if not hasattr(module, "SIZED_BY") or any(
        getattr(request, name) for name in ("tol", "order", *module.SIZED_BY)
    ):
        return request
    return replace(request, tol=DEFAULT_TOL)


def _first_shift(module: ModuleType, request: Request) -> complex | None:
    """Where the method will first factor in this process, if that is known."""
    if not getattr(module, "SHIFTS_FIRST", False):
        return getattr(module, "FIRST_SHIFT", None)
    local = request.shifts and (len(request.shifts) == 1 or current_executor() is None)
    return request.shifts[0] if request.shifts and local else None


def _prepare(model: Any, request: Request, first_shift: complex | None) -> Problem:
    """Split the system. On a large one, a second thread meanwhile factors at the first shift."""
    system, start = as_system(model), perf_counter()
    pencil = Pencil(system.E, system.A, system.state_names)
    # A dense pencil's factorization wants every thread, and the split shows its structure.
    dense = is_dense(system.E)

    def split() -> SplitSystem:
        parts = split_system(model if isinstance(model, Decoupling) else system, warns=False)
        if system.n_inputs <= 64:
            _ = parts.B_p, parts.polynomial
        return parts

    def factor() -> None:
        if first_shift is not None and not dense:
            pencil.prefetch(first_shift)

    def analyze() -> None:
        if first_shift is not None or dense:
            pencil.analyze()

    def examine() -> Structure | None:
        return None if dense else find_structure(system.E, system.A)

    report_progress("splitting")
    tasks: list[Callable[[], Any]] = [split, factor, analyze, examine]
    parts, *_, structure = parallel_map(lambda task: task(), tasks, 2 if system.order > 2000 else 1)
    if system.order > 100_000:
        return_freed_memory()
    problem = Problem(parts, request, pencil, structure)
    problem.seconds["split"] = perf_counter() - start
    return problem


def _run(name: str, module: ModuleType, problem: Problem, options: dict[str, Any]) -> Outcome:
    keeps_digits = getattr(module, "KEEPS_DIGITS", False)
    if not problem.parts.n_differential and not getattr(module, "IGNORES_SPLIT", False):
        nothing = partial(_nothing_to_reduce, problem)
        return with_digits_kept(problem, nothing, None) if keeps_digits else nothing()
    with problem.phase(name), finish.naming_breakdowns(name):
        outcome: Outcome = module.reduce(problem, **options)
    finish.check_usable(name, outcome.model)
    if (problem.tol or problem.band_hz) and outcome.estimated_error is None:
        outcome = replace(outcome, estimated_error=finish.measured_error(problem, outcome))
    return outcome if keeps_digits or outcome.estimated_error is None else with_true_error(problem, outcome)


def _nothing_to_reduce(problem: Problem) -> Outcome:
    return Outcome(
        model=Realization.empty(*problem.system.D.shape),
        basis=lambda: np.zeros((problem.system.order, 0)),
        estimated_error=0.0,
        dc_error=0.0,
        passive=problem.passive or None,
    )
