"""The errors and warnings that imor raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "FileFormatError",
    "ImorError",
    "ImorWarning",
    "InputError",
    "MissingDependencyError",
    "NetlistError",
    "SingularPencilError",
    "SingularShiftError",
    "StructureError",
    "TooLargeError",
]


class ImorError(Exception):
    """Base of every error that imor raises for bad input."""


class InputError(ImorError, ValueError):
    """A matrix or an argument has the wrong shape, type or value."""


class FileFormatError(ImorError):
    """A file cannot be read or written, or does not hold what it should."""


class NetlistError(FileFormatError):
    """A netlist is malformed, or describes a circuit that has no solution."""


class SingularPencilError(ImorError):
    """sE - A is singular for every s, so the equations do not determine the states."""


class SingularShiftError(ImorError):
    """sE - A is singular at the requested s: it is a pole."""


class StructureError(ImorError):
    """The model lacks a property that the request needs, such as stability."""


class ConvergenceError(ImorError):
    """An iteration failed and left no usable result."""


class TooLargeError(ImorError, MemoryError):
    """The work would pass a stated limit or the available memory."""


class MissingDependencyError(ImorError, ImportError):
    """An optional package is needed and not installed."""


class ImorWarning(UserWarning):
    """Base of every warning that imor gives."""


class AccuracyWarning(ImorWarning):
    """A result misses its tolerance, stability or passivity, or rests on a doubtful rank decision."""


_MUTED: ContextVar[tuple[type[ImorWarning], ...]] = ContextVar("muted", default=())


@contextmanager
def muted(category: type[ImorWarning] = ImorWarning) -> Iterator[None]:
    """Hold back imor's warnings in a block. `warnings.catch_warnings` on two threads may do so for good."""
    token = _MUTED.set((*_MUTED.get(), category))
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[ImorWarning] = ImorWarning) -> None:
    """Give a warning that points at the first caller outside imor."""
    if issubclass(category, _MUTED.get()):
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
