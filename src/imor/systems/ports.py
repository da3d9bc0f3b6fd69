"""Electrical ports."""

from dataclasses import dataclass
from typing import Literal

from imor._errors import InputError


@dataclass(frozen=True)
class Port:
    """A pair of circuit nodes that stands for input k and output k of a model.

    In impedance form the input is the current that enters the circuit at `plus` and leaves it at `minus`,
    and the output is v(plus) - v(minus). In admittance form the two change places. Node "0" is the ground.
    """

    name: str
    plus: str
    minus: str = "0"
    form: Literal["impedance", "admittance"] = "impedance"

    def __post_init__(self) -> None:
        if self.form not in ("impedance", "admittance"):
            raise InputError(f"port {self.name}: form must be 'impedance' or 'admittance', not {self.form!r}")
