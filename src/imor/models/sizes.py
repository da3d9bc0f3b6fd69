"""Checks on the arguments of the generators."""

from numbers import Integral

from imor._errors import InputError, TooLargeError

MOST_STATES = 100_000_000


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """The value, if it is a whole number in the range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def check_states(count: int) -> None:
    """Refuse a model that is too large, before memory is spent on it."""
    if count > MOST_STATES:
        raise TooLargeError(f"the model would have about {count:,} states; the limit is {MOST_STATES:,}")
