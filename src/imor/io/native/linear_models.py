"""Reduced models and descriptor systems as entries of a `.imor` file, and the parts that other kinds share.

Every function takes a prefix for the names of its entries, so that one file can hold several models.
"""

import dataclasses
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from imor._errors import InputError
from imor._types import Sparse
from imor.io.native.container import Entries, text_array
from imor.io.native.plain_values import pack_value, unpack_value
from imor.simulation.source_cards import waveform_of
from imor.systems.descriptor import DescriptorSystem
from imor.systems.ports import Port
from imor.systems.reduced import KeptSources, ReducedModel, Terminated
from imor.systems.report import Report
from imor.systems.sources import NUMBER_COUNTS, SourceCard
from imor.systems.state_space import stepping_form

_PORT_FIELDS = ("name", "plus", "minus", "form")


def pack_reduced(model: ReducedModel, prefix: str = "") -> dict[str, Any]:
    """The entries of a reduced model."""
    entries = {prefix + name: getattr(model, name) for name in "EABC"}
    entries[f"{prefix}polynomial"] = np.stack(model.polynomial)
    if not model._terminated and (blocks := stepping_form(model)) is not model:
        entries |= {f"{prefix}blocks/{name}": getattr(blocks, name) for name in "ABC"}
    if sources := model._sources:
        entries |= _pack_sources(sources)
    if model._pins:
        entries[f"{prefix}pins"] = text_array(model._pins)
    if model._terminated:
        entries[f"{prefix}terminated/feedback"] = model._terminated.feedback
        entries |= pack_reduced(model._terminated.model, f"{prefix}terminated/")
    return entries | pack_names(model, prefix) | pack_report(model.report, prefix)


def unpack_reduced(entries: Entries, prefix: str = "") -> ReducedModel:
    """The reduced model that `pack_reduced` stored."""
    names = unpack_names(entries, prefix)
    p, m = len(names["output_names"]), len(names["input_names"])
    B = entries.reals(f"{prefix}B", None, m)
    r = len(B)
    polynomial = entries.reals(f"{prefix}polynomial", None, p, m)
    if not polynomial.size:
        raise entries.damaged("its polynomial part is empty")
    E, A = entries.reals(f"{prefix}E", r, r), entries.reals(f"{prefix}A", r, r)
    C = entries.reals(f"{prefix}C", p, r)
    model = ReducedModel(E, A, B, C, list(polynomial), report=unpack_report(entries, prefix), **names)
    if f"{prefix}pins" in entries:
        model._set(_pins=tuple(entries.texts(f"{prefix}pins")))
    if not prefix and "terminated/feedback" in entries:
        inner = unpack_reduced(entries, "terminated/")
        if inner.D.shape != (p, m):
            raise entries.damaged("its terminated form has other inputs or outputs than the model")
        model._set(_terminated=Terminated(inner, entries.reals("terminated/feedback", len(model.ports))))
    if not prefix and "sources/kinds" in entries:
        model._set(_sources=_unpack_sources(entries, model))
    return model


def _pack_sources(sources: KeptSources) -> dict[str, Any]:
    cards = sources.cards
    entries = {f"sources/numbers/{k}": np.array(card.numbers, dtype=float) for k, card in enumerate(cards)}
    entries["sources/kinds"] = text_array([card.kind for card in cards])
    entries["sources/dc"] = np.array([card.dc for card in cards], dtype=float)
    entries["sources/ac"] = np.array([[card.ac.real, card.ac.imag] for card in cards], dtype=float)
    entries["sources/feedback"] = sources.feedback
    return entries | pack_reduced(sources.model, "sources/")


def _unpack_sources(entries: Entries, network: ReducedModel) -> KeptSources:
    model = unpack_reduced(entries, "sources/")
    if model.n_outputs != len(network.ports):
        raise entries.damaged("its sources have other outputs than the model has ports")
    count = model.n_inputs
    feedback = entries.reals("sources/feedback", model.n_outputs)
    dc = entries.reals("sources/dc", count)
    ac = entries.reals("sources/ac", count, 2)
    cards = []
    for k, kind in enumerate(entries.texts("sources/kinds", count)):
        numbers = entries.reals(f"sources/numbers/{k}", None)
        fewest, most = NUMBER_COUNTS.get(kind, (1, 0))
        if not fewest <= len(numbers) <= most:
            raise entries.damaged(f"a source of the kind {kind[:40]!r} has {len(numbers)} numbers")
        if not all(np.isfinite(values).all() for values in (numbers, dc[k], ac[k], feedback)):
            raise entries.damaged("its sources hold NaN or infinity")
        cards.append(SourceCard(kind, tuple(numbers.tolist()), float(dc[k]), complex(*ac[k])))
        try:
            waveform_of(cards[-1])
        except InputError as error:
            raise entries.damaged(f"one of its sources is no waveform ({error})") from None
    return KeptSources(model, feedback, tuple(cards))


def pack_descriptor(system: DescriptorSystem, prefix: str = "") -> dict[str, Any]:
    """The entries of a sparse descriptor system."""
    entries = {f"{prefix}D": system.D} | pack_names(system, prefix)
    for name in "EABC":
        entries |= pack_sparse(prefix + name, getattr(system, name))
    if system.state_names is not None:
        entries[f"{prefix}state_names"] = text_array(system.state_names)
    return entries


def unpack_descriptor(entries: Entries, prefix: str = "") -> DescriptorSystem:
    """The system that `pack_descriptor` stored."""
    names = unpack_names(entries, prefix)
    p, m = len(names["output_names"]), len(names["input_names"])
    B = unpack_sparse(entries, f"{prefix}B", None, m)
    n = B.shape[0]
    E, A = unpack_sparse(entries, f"{prefix}E", n, n), unpack_sparse(entries, f"{prefix}A", n, n)
    C, D = unpack_sparse(entries, f"{prefix}C", p, n), entries.reals(f"{prefix}D", p, m)
    if f"{prefix}state_names" in entries:
        names["state_names"] = entries.texts(f"{prefix}state_names", n)
    return DescriptorSystem(E, A, B, C, D, **names)


def pack_sparse(name: str, matrix: Sparse) -> dict[str, Any]:
    """The entries of a matrix in compressed rows."""
    return {f"{name}/{part}": getattr(matrix, part) for part in ("indptr", "indices", "data")}


def unpack_sparse(entries: Entries, name: str, rows: int | None, columns: int) -> Sparse:
    """The matrix that `pack_sparse` stored, with its structure checked. None allows any number of rows."""
    indptr = entries.integers(f"{name}/indptr", None if rows is None else rows + 1)
    indices = entries.integers(f"{name}/indices", None)
    data = entries.reals(f"{name}/data", len(indices))
    spans = len(indptr) and indptr[0] == 0 and indptr[-1] == len(indices)
    if not spans or (indptr[1:] < indptr[:-1]).any() or ((indices < 0) | (indices >= columns)).any():
        raise entries.damaged(f"the sparse matrix {name} has an index out of range")
    return sp.csr_array((data, indices, indptr), shape=(len(indptr) - 1, columns), copy=True)


def pack_names(model: Any, prefix: str = "") -> dict[str, Any]:
    """The entries for the `input_names`, `output_names` and `ports` of a model."""
    entries = {prefix + name: text_array(getattr(model, name)) for name in ("input_names", "output_names")}
    for field in _PORT_FIELDS if model.ports else ():
        entries[f"{prefix}ports/{field}"] = text_array([getattr(port, field) for port in model.ports])
    return entries


def unpack_names(entries: Entries, prefix: str = "") -> dict[str, Any]:
    """What `pack_names` stored, as keyword arguments for a model."""
    names: dict[str, Any] = {name: entries.texts(prefix + name) for name in ("input_names", "output_names")}
    if f"{prefix}ports/name" in entries:
        count = len(names["input_names"])
        columns: list[Any] = [entries.texts(f"{prefix}ports/{field}", count) for field in _PORT_FIELDS]
        names["ports"] = [Port(*row) for row in zip(*columns, strict=True)]
    return names


def pack_report(report: Report | None, prefix: str = "") -> dict[str, Any]:
    """The entries of a report: one value for each field."""
    entries: dict[str, Any] = {}
    for field in dataclasses.fields(report) if report else ():
        entries |= pack_value(f"{prefix}report/{field.name}", getattr(report, field.name))
    return entries


def unpack_report(entries: Entries, prefix: str = "") -> Report | None:
    """The report that `pack_report` stored. A field that the file lacks takes its default."""
    if f"{prefix}report/method" not in entries:
        return None
    stored = {field.name: f"{prefix}report/{field.name}" for field in dataclasses.fields(Report)}
    values = {field: unpack_value(entries, name) for field, name in stored.items() if name in entries}
    try:
        report = Report(**values)
        str(report)  # formats every field, so that one of the wrong type fails here and not later
        # A complex number formats like a real one, and a number like a text.
        band = () if report.band_hz is None else report.band_hz
        numbers = [value for value in (report.tol, report.estimated_error) if value is not None]
        are_texts = all(isinstance(text, str) for _, text in report._rows())
        if not are_texts or not all(isinstance(x, Real) for x in (*band, *numbers)):
            raise TypeError
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        raise entries.damaged("its report is malformed") from error
    return report
