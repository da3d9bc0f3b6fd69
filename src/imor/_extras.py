"""Optional packages."""

import importlib
from types import ModuleType

from imor._errors import MissingDependencyError


def require(module: str, package: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which package brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(f"{purpose} needs {package}: run `pip install {package}`") from error
