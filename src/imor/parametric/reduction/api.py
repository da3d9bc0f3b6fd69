"""Chooses the method for a parametric or quadratic system, and wraps up its result."""

from dataclasses import replace
from functools import partial
from typing import Any

from imor._errors import InputError
from imor._parallel.threads import serial_blas
from imor._types import Array
from imor.decoupling.split_system import SplitSystem
from imor.parametric.reduction import ipmor, pod, stiff
from imor.parametric.reduction.estimators import ROUNDING
from imor.parametric.reduction.parts import OrderedParts
from imor.parametric.reduction.report import Stopwatch, issue_report
from imor.parametric.reduction.settings import Settings
from imor.parametric.systems.full import ParametricSystem
from imor.parametric.systems.reduced import ReducedParametricModel
from imor.parametric.systems.reduced_linear import FactoredModel, ReducedFactoredFamily, ReducedLinearFamily


def reduce(
    system: ParametricSystem, method: str | None, training: Any, **options: Any
) -> ReducedParametricModel:
    """See `ParametricSystem.reduce`."""
    clock = Stopwatch()
    runs = None if training is None else pod.checked_runs(system, training)
    if runs is not None and options["samples"] is None:
        options["samples"] = pod.default_samples(system.parameters)
    settings = Settings.checked(system.parameters, method=method or "ipmor", **options)
    if method is None:
        by_moments = not system._is_linear or system._has_form
        settings = replace(settings, method="pod" if runs else "ipmor" if by_moments else "adaptive")
    if settings.exact_dc is not None and settings.method != "adaptive":
        raise InputError(f"exact_dc is an option of the method 'adaptive', not of {settings.method!r}")
    if settings.method != "direct" and (settings.method == "pod") != bool(runs):
        raise InputError(
            "training=[(u, t), ...] goes with the method 'pod', which needs it, or with 'direct'"
        )
    with serial_blas():
        if settings.method == "adaptive":
            model = _as_a_whole(system, settings, options["samples"] is not None, clock)
        else:
            model = _by_parts(system, settings, runs, clock)
    model._set(ports=system.ports, _pins=system._pins)
    return model


def _as_a_whole(
    system: ParametricSystem, settings: Settings, given_samples: bool, clock: Stopwatch
) -> ReducedParametricModel:
    if not system._is_linear:
        raise InputError("the method 'adaptive' is for a linear system that starts at rest: use 'ipmor'")
    projected, findings, parts = stiff.with_digits_kept(system, settings, given_samples, clock)
    if given_samples:
        projected = projected.within(system.parameters.spanned(settings.samples))
    report = issue_report(parts, settings, findings, (projected.order,) * 2, clock)
    certificate = partial(_solved, system)
    kind = ReducedFactoredFamily if isinstance(projected, FactoredModel) else ReducedLinearFamily
    return kind(projected, **system._names(), report=report, certificate=certificate)


def _by_parts(
    system: ParametricSystem, settings: Settings, runs: list[pod.TrainingRun] | None, clock: Stopwatch
) -> ReducedParametricModel:
    if settings.method == "direct":
        cascade, parts = (
            OrderedParts.whole(system),
            SplitSystem.of(system._linearised(system.parameters.generic())),
        )
    else:
        cascade, parts = OrderedParts.of(system), system._split.parts
    clock.book("decouple")
    if runs:
        stack, findings, samples = pod.reduce(cascade, runs, settings, clock)
        certificate = None
    else:
        stack, findings, certificate = ipmor.reduce(cascade, settings, clock)
        samples = settings.samples
    order = sum(block.E.shape[1] for block in stack.blocks if block.differential)
    details = cascade.details | {"reduced_algebraic_states": stack.size - order} | findings.details
    report = issue_report(parts, settings, replace(findings, details=details), (order, stack.size), clock)
    stack = replace(stack, parameters=system.parameters.spanned(samples))
    certificate = certificate or partial(_solved, system)
    return ReducedParametricModel(stack, **system._names(), report=report, certificate=certificate)


def _solved(system: ParametricSystem, s: Array, sample: Array) -> tuple[Array, Array]:
    """The certificate of a method without a bound of its own: the full model's response."""
    H = system._transfer(s, sample)
    return H, ROUNDING * abs(H)
