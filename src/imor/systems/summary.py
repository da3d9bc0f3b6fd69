"""What a model says about itself in a terminal and in a notebook. Nothing here factors a sparse matrix."""

from collections.abc import Sequence
from html import escape
from typing import Any, TypeAlias

import numpy as np

from imor._errors import ConvergenceError

Rows: TypeAlias = list[tuple[str, str]]

#: Up to this order, finding the poles takes no noticeable time.
_QUICK_ORDER = 300
_NAMES_SHOWN = 6


def as_text(title: str, rows: Rows) -> str:
    """An aligned table under a title."""
    width = max(len(label) for label, _ in rows)
    return "\n".join([title, *(f"  {label:<{width}}  {_printable(text)}" for label, text in rows)])


def as_html(title: str, rows: Rows) -> str:
    """The same table for a notebook."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(_printable(text))}</td></tr>"
        for label, text in rows
    )
    head = f'<tr><th colspan="2" {left}>{escape(title)}</th></tr>'
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def model_rows(model: Any) -> Rows:
    """The summary of a full or a reduced linear model."""
    own = _reduced_rows(model) if hasattr(model, "polynomial") else _full_rows(model)
    return own[:1] + _terminal_rows(model) + own[1:]


def _terminal_rows(model: Any) -> Rows:
    if not model.ports:
        return [("inputs", _listed(model.input_names)), ("outputs", _listed(model.output_names))]
    forms = {port.form for port in model.ports}
    form = f"{forms.pop()} form" if len(forms) == 1 else "mixed forms"
    return [("ports", f"{_listed([port.name for port in model.ports])}; {form}")]


def _full_rows(system: Any) -> Rows:
    return [
        ("states", f"{system.order:,}"),
        ("E", _entries(system.E)),
        ("A", f"{system.A.nnz:,} entries"),
        ("D", "not zero" if system.D.any() else "zero"),
    ]


def _entries(E: Any) -> str:
    if not hasattr(E, "nnz"):
        return "an operator"
    return f"{E.nnz:,} entries, {np.count_nonzero(np.diff(E.indptr) == 0):,} zero rows"


def _reduced_rows(model: Any) -> Rows:
    terms = [f"M_{k}" + ["", " s", f" s^{k}"][min(k, 2)] for k, M in enumerate(model.polynomial) if M.any()]
    rows = [("order", str(model.order)), ("polynomial part", " + ".join(terms) or "zero")]
    if 0 < model.order <= _QUICK_ORDER:
        rows += _pole_rows(model)
    renamed = {"states": "full states", "index": "full index"}
    for label, text in model.report._rows() if model.report else ():
        if label != "reduced order":
            rows.append((renamed.get(label, label), text))
    return rows


def _pole_rows(model: Any) -> Rows:
    try:
        hz = np.abs(model.poles()) / (2 * np.pi)
    except ConvergenceError:
        return [("poles", "cannot be computed")]
    rows = [("poles", f"{hz.min():.3g} Hz to {hz.max():.3g} Hz in magnitude")]
    return rows if model.report else [*rows, ("stable", "yes" if model.is_stable() else "NO")]


def _listed(names: Sequence[str]) -> str:
    return f"{len(names):,}: " + ", ".join(names[:_NAMES_SHOWN]) + ", …" * (len(names) > _NAMES_SHOWN)


def _printable(text: str) -> str:
    """Names come from files, and may hold what a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
