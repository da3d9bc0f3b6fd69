"""The terms of E and A of a netlist whose values are `Varied`, stamped or element by element.

Every stamp is drivenᵀ · diag(values) · sensed, with two incidence matrices. So each dependence θ_t gets its
matrix by stamping the arrays a_t in place of the values: for a resistor those of 1/R, and for a coupling
those of k √(L₁L₂).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._linalg.sparse.scaling import scale_rows
from imor._types import Array, Sparse
from imor.circuits.mna.equations import Equations
from imor.circuits.mna.factors import state_units
from imor.circuits.netlist import positions
from imor.circuits.varied.columns import NOT_AFFINE, Columns
from imor.circuits.varied.values import (
    MOST_TERMS,
    Product,
    Varied,
    nominal,
    text_of,
)
from imor.parametric.systems.factored_family import FactoredFamily


def stamped_terms(equations: Equations, columns: Columns) -> tuple[dict[str, Sparse], dict[str, Sparse]]:
    """The terms of E and of A."""
    empty = sp.csr_array((equations.order, equations.order))
    found: dict[str, dict[Product, Sparse]] = {"E": {(): empty}, "A": {(): empty}}
    keys: set[Product] = set()
    with np.errstate(all="ignore"):
        stamps = list(_stamps(equations, columns))
    for letter, rows, driven, value, sensed in stamps:
        value = columns.stated(value, rows)
        for key, term in _terms(value).items():
            used = np.flatnonzero(term)
            stamp = driven[used].T @ scale_rows(term[used], sensed[used])
            found[letter][key] = found[letter].get(key, empty) + stamp
            keys.add(key)
            if len(keys) > MOST_TERMS:
                raise columns.netlist.fault(rows["label"][used[0]], NOT_AFFINE)
    E, A = ({text_of(key): M for key, M in found[letter].items()} for letter in "EA")
    return E, A


def factored_family(equations: Equations, columns: Columns, B: Sparse, C: Sparse) -> FactoredFamily:
    """The network with the response C (sE - A)⁻¹B, in the states of `factored_network`."""
    units, netlist = sp.diags_array(state_units(equations)), equations.netlist
    with np.errstate(all="ignore"):
        stamps = list(_stamps(equations, columns))
    elements = [(letter == "E", value, F) for letter, _, F, value, sensed in stamps if F is sensed]
    others = [
        (F, value, sensed) for letter, _, F, value, sensed in stamps if F is not sensed and letter == "A"
    ]
    gains = columns.of("K", netlist["K"])
    every = [gains, *(value for _, value, _ in elements + others)]
    keys = list(dict.fromkeys(key for value in every for key in _terms(value)))

    def table(value: Any) -> Array:
        return np.array([_terms(value).get(key, np.zeros(len(nominal(value)))) for key in keys])

    F = sp.vstack([rows for _, _, rows in elements], format="csr") @ units
    values = np.hstack([table(value) if stores else -table(value) for stores, value, _ in elements])
    stores = np.concatenate([np.full(rows.shape[0], stores) for stores, _, rows in elements])
    # The inductors are the last rows that store energy.
    windings = np.flatnonzero(stores)[len(netlist["C"]) :]
    pairs = [windings[positions(netlist["L"]["label"], netlist["K"][end])] for end in ("first", "second")]
    sizes = abs(F).max(axis=1).toarray().ravel()
    driven, sensed = (sp.vstack([each[side] for each in others], format="csr") @ units for side in (0, 2))
    J = np.hstack([table(value) for _, value, _ in others])
    return FactoredFamily(
        columns.parameters,
        tuple(map(text_of, keys)),
        sp.csr_array(scale_rows(1 / np.where(sizes > 0, sizes, 1), sp.csr_array(F))),
        values * sizes**2,
        stores,
        np.column_stack(pairs),
        table(gains),
        tuple(sp.csr_array(driven.T @ scale_rows(term, sp.csr_array(sensed))) for term in J),
        (units @ B).toarray(),
        (C @ units).toarray(),
        netlist.n_nodes,
    )


def _terms(value: Any) -> dict[Product, Array]:
    return value.terms if isinstance(value, Varied) else {(): value}


def _stamps(equations: Equations, columns: Columns) -> Iterator[tuple[str, Array, Sparse, Any, Sparse]]:
    """(E or A, some rows of a table, driven, their values, sensed): all of `Equations.matrices`.

    For an element that stores or dissipates energy by itself, `driven` is `sensed`.
    """
    netlist = equations.netlist

    def currents(kind: str, labels: Array) -> Sparse:
        return equations.picks(equations.states(kind, labels))

    conductances = netlist["R"][equations.states("R", netlist["R"]["label"]) < 0]
    for letter, kind, rows in (("E", "C", netlist["C"]), ("A", "R", conductances)):
        across, value = equations.across(rows), columns.of(kind, rows)
        yield letter, rows, across, value if kind == "C" else -1 / value, across
    for kind in "LVEHR":
        rows = netlist[kind][equations.states(kind, netlist[kind]["label"]) >= 0]
        across, own, ones = equations.across(rows), currents(kind, rows["label"]), np.ones(len(rows))
        yield "A", rows, own, ones, across
        yield "A", rows, across, -ones, own
        if kind in "LVR":
            yield "A", rows, own, -columns.of(kind, rows, "value" if kind == "R" else "series"), own
        if kind == "L":
            yield "E", rows, own, columns.of(kind, rows), own
    henries, rows = columns.of("L", netlist["L"]), netlist["K"]
    ends = [rows[end] for end in ("first", "second")]
    sizes = henries * np.sign(nominal(henries))
    first, second = (np.sqrt(sizes[positions(netlist["L"]["label"], end)]) for end in ends)
    for one, other in (ends, ends[::-1]):
        yield "E", rows, currents("L", one), columns.of("K", rows) * first * second, currents("L", other)
    for kind in "EFGH":
        rows = netlist[kind]
        unit = rows.copy()
        unit["value"] = 1
        driven = equations.across(rows) if kind in "FG" else currents(kind, rows["label"])
        yield "A", rows, driven, -columns.of(kind, rows), equations.controls(kind, unit)
