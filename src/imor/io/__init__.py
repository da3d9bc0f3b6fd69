"""Files in and out."""

from imor.io.loading import load
from imor.io.stepping import Stepper, get_include, get_library

__all__ = ["Stepper", "get_include", "get_library", "load"]
