"""Parametric and quadratic models as entries of a `.imor` file. Coefficients are stored as their text."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from imor._errors import InputError
from imor._kernels.sweep_types import SweepBlock
from imor._types import Array
from imor.io.native.container import Entries, text_array
from imor.io.native.linear_models import (
    pack_names,
    pack_report,
    pack_sparse,
    unpack_names,
    unpack_report,
    unpack_sparse,
)
from imor.parametric.simulation.stack import Stack
from imor.parametric.systems import coefficients
from imor.parametric.systems.factored_family import FactoredFamily
from imor.parametric.systems.full import ParametricSystem, QuadraticSystem
from imor.parametric.systems.model import ParametricModel
from imor.parametric.systems.parameters import Parameters
from imor.parametric.systems.projected import Projected
from imor.parametric.systems.reduced import ReducedParametricModel
from imor.parametric.systems.reduced_linear import FactoredModel, ReducedFactoredFamily, ReducedLinearFamily
from imor.parametric.systems.tensor import SparseTensor
from imor.systems.validation import checked_ports

_TENSOR_FIELDS = ("i", "j", "k", "values")
_Model = TypeVar("_Model", bound=ParametricModel)


def pack_reduced(model: ReducedParametricModel) -> dict[str, Any]:
    """The entries of a reduced parametric model."""
    stack = model._stack
    entries = _pack_common(model) | pack_report(model.report)
    entries |= {"coefficients": _texts(stack.coefficients), "H": stack.H}
    if stack.M is not None:
        entries["M"] = stack.M
    entries["blocks"] = np.array([block[:3] for block in stack.blocks], np.int64).reshape(-1, 3)
    for k, block in enumerate(stack.blocks):
        entries |= {f"blocks/{k}/{letter}": getattr(block, letter) for letter in "EGQ"}
    return entries


def unpack_reduced(entries: Entries) -> ReducedParametricModel:
    """The model that `pack_reduced` stored."""
    parameters, names = _unpack_common(entries)
    keys = tuple(coefficients.checked(text, parameters.names) for text in entries.texts("coefficients"))
    H = _finite(entries, "H", len(keys), len(names["output_names"]), None)
    blocks, states = [], 0
    for k, (differential, low, high) in enumerate(entries.integers("blocks", None, 3).tolist()):
        G = _finite(entries, f"blocks/{k}/G", len(keys), None, H.shape[2])
        size = G.shape[1]
        states += size
        if not size or differential not in (0, 1) or not 0 <= low <= high <= states:
            raise entries.damaged(f"block {k} is malformed")
        E = _finite(entries, f"blocks/{k}/E", len(keys), size, size)
        Q = _finite(entries, f"blocks/{k}/Q", len(keys), size, (high - low) * (high - low + 1) // 2)
        blocks.append(SweepBlock(bool(differential), low, high, E, G, Q))
    if not keys or H.shape[2] - states - len(names["input_names"]) not in (0, 1):
        raise entries.damaged("its blocks do not fit its inputs")
    M = _finite(entries, "M", *H.shape[:2], H.shape[2] - states) if "M" in entries else None
    stack = Stack(parameters, keys, tuple(blocks), H, M)
    if any(block.G[:, :, own.stop : states].any() for block, own in stack.spans()):
        raise entries.damaged("a block depends on a later one")
    return _with_terminals(ReducedParametricModel(stack, **names, report=unpack_report(entries)), entries)


def pack_family(model: ReducedLinearFamily) -> dict[str, Any]:
    """The entries of a reduced linear parametric model."""
    projected = model._projected
    assert isinstance(projected, Projected)
    entries = _pack_common(model) | pack_report(model.report)
    for letter, keys in (("S", projected.S_coefficients), ("M", projected.M_coefficients)):
        entries |= {f"{letter}/coefficients": _texts(keys), f"{letter}/terms": getattr(projected, letter)}
    counts = projected.order, projected.n_at_zero, projected.dissipative, projected.passive
    return entries | {"structure": np.array(counts, np.int64)}


def unpack_family(entries: Entries) -> ReducedLinearFamily:
    """The model that `pack_family` stored."""
    parameters, names = _unpack_common(entries)
    m, p = len(names["input_names"]), len(names["output_names"])
    S_keys, M_keys = (
        tuple(
            coefficients.checked(text, parameters.names) for text in entries.texts(f"{letter}/coefficients")
        )
        for letter in "SM"
    )
    S, M = (
        _finite(entries, "S/terms", len(S_keys), None, None),
        _finite(entries, "M/terms", len(M_keys), None, None),
    )
    order, at_zero, dissipative, passive = entries.integers("structure", 4).tolist()
    square = S.shape[1] - p == S.shape[2] - m and M.shape[1] - p == M.shape[2] - m
    sized = 0 <= at_zero <= order <= M.shape[2] - m <= S.shape[2] - m
    if not (S_keys and M_keys and square and sized) or (passive and p != m):
        raise entries.damaged("its terms do not fit its order")
    projected = Projected(
        parameters, S_keys, S, M_keys, M, m, order, at_zero, bool(dissipative), bool(passive)
    )
    return _with_terminals(ReducedLinearFamily(projected, **names, report=unpack_report(entries)), entries)


def pack_factored(model: ReducedFactoredFamily) -> dict[str, Any]:
    """The entries of a reduced parametric network in factored form."""
    factored, family = model._projected, model._projected.family
    entries = _pack_common(model) | pack_report(model.report) | pack_sparse("F", family.F)
    entries |= {name: getattr(family, name) for name in ("values", "couplings", "B", "C")}
    entries |= {name: getattr(family, name).astype(np.int64) for name in ("stores", "pairs")}
    for t, J in enumerate(family.J):
        entries |= pack_sparse(f"J/{t}", J)
    return entries | {
        "coefficients": _texts(family.coefficients),
        "fastest": np.array(factored.fastest),
        "order": np.array(factored.order, np.int64),
    }


def unpack_factored(entries: Entries) -> ReducedFactoredFamily:
    """The model that `pack_factored` stored."""
    parameters, names = _unpack_common(entries)
    keys = tuple(coefficients.checked(text, parameters.names) for text in entries.texts("coefficients"))
    m, ports = len(names["input_names"]), unpack_names(entries).get("ports") or ()
    B, values = _finite(entries, "B", None, m), _finite(entries, "values", len(keys), None)
    n, rows = len(B), values.shape[1]
    stores, pairs = entries.integers("stores", rows) != 0, np.array(entries.integers("pairs", None, 2))
    F = unpack_sparse(entries, "F", rows, n)
    J = tuple(unpack_sparse(entries, f"J/{t}", n, n) for t in range(len(keys)))
    fastest, order = float(_finite(entries, "fastest")), int(entries.integers("order"))
    joins_windings = ((pairs >= 0) & (pairs < rows)).all() and stores[pairs].all()
    finite = all(np.isfinite(M.data).all() for M in (F, *J))
    if not (keys and len(ports) == m and joins_windings and finite and fastest > 0 and 0 <= order <= n):
        raise entries.damaged("its elements do not make a network")
    couplings, C = _finite(entries, "couplings", len(keys), len(pairs)), _finite(entries, "C", m, n)
    family = FactoredFamily(parameters, keys, F, values, stores, pairs, couplings, J, B, C)
    factored = FactoredModel(family, np.array([port.form == "admittance" for port in ports]), fastest, order)
    return _with_terminals(ReducedFactoredFamily(factored, **names, report=unpack_report(entries)), entries)


def pack_system(system: ParametricSystem) -> dict[str, Any]:
    """The entries of a full parametric or quadratic system."""
    entries = _pack_common(system) | {"x0": system.x0}
    for letter, M in system._equations.terms().items():
        entries[f"{letter}/coefficients"] = _texts(M.terms)
        for t, term in enumerate(M.terms.values()):
            name = f"{letter}/{t}"
            if letter == "F":
                entries |= {
                    f"{name}/{field}": a for field, a in zip(_TENSOR_FIELDS, term.coordinates(), strict=True)
                }
            else:
                entries |= {name: term} if letter == "D" else pack_sparse(name, term)
    return entries


def unpack_system(entries: Entries) -> ParametricSystem:
    """The system that `pack_system` stored."""
    parameters, names = _unpack_common(entries)
    x0 = entries.reals("x0", None)
    n, m, p = len(x0), len(names["input_names"]), len(names["output_names"])
    shapes = {"E": (n, n), "A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "F": (n, n)}

    def term(letter: str, name: str) -> Any:
        if letter == "F":
            i, j, k = (entries.integers(f"{name}/{field}", None) for field in _TENSOR_FIELDS[:3])
            return SparseTensor(i, j, k, entries.reals(f"{name}/values", None), n)
        return entries.reals(name, p, m) if letter == "D" else unpack_sparse(entries, name, *shapes[letter])

    terms: dict[str, Any] = {
        letter: {
            key: term(letter, f"{letter}/{t}")
            for t, key in enumerate(entries.texts(f"{letter}/coefficients"))
        }
        for letter in shapes
    }
    if entries.text("kind") == "quadratic":
        return QuadraticSystem(**terms, x0=x0, **names)
    return _with_terminals(ParametricSystem(**terms, parameters=parameters, x0=x0, **names), entries)


def _with_terminals(model: _Model, entries: Entries) -> _Model:
    ports = checked_ports(unpack_names(entries).get("ports"), model.n_outputs, model.n_inputs)
    model._set(ports=ports, _pins=tuple(entries.texts("pins")) if "pins" in entries else ())
    return model


def _pack_common(model: ParametricModel) -> dict[str, Any]:
    entries = pack_names(model) | ({"pins": text_array(model._pins)} if model._pins else {})
    ranges = np.array(list(model.parameters.values())).reshape(-1, 2)
    return entries | {"parameters/names": text_array(model.parameters.names), "parameters/ranges": ranges}


def _unpack_common(entries: Entries) -> tuple[Parameters, dict[str, Any]]:
    labels = entries.texts("parameters/names")
    parameters = Parameters(
        dict(zip(labels, entries.reals("parameters/ranges", len(labels), 2), strict=True))
    )
    names = {name: entries.texts(name) for name in ("input_names", "output_names")}
    if len(parameters) < len(labels) or not all(names.values()):
        raise entries.damaged("it repeats a parameter, or lacks inputs or outputs")
    return parameters, names


def _texts(keys: Iterable[Any]) -> Array:
    texts = list(keys)
    if functions := [key for key in texts if callable(key)]:
        raise InputError(
            f"a file holds no code, so the coefficient {functions[0]!r} cannot be saved: "
            "write it as an expression, such as '1/h'"
        )
    return text_array(texts)


def _finite(entries: Entries, name: str, *shape: int | None) -> Array:
    array = np.array(entries.reals(name, *shape))
    if not np.isfinite(array).all():
        raise entries.damaged(f"the entry {name!r} holds NaN or infinity")
    return array
