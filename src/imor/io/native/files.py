"""Reading and writing `.imor` files."""

from collections.abc import Callable
from typing import Any, NamedTuple

from imor._errors import FileFormatError, ImorError, InputError
from imor._files import PathLike, as_path, atomic_write, read_bytes
from imor.io.native import linear_models, parametric_models
from imor.io.native.container import Entries, parse_container, write_container
from imor.parametric import ParametricSystem, QuadraticSystem, ReducedParametricModel
from imor.parametric.systems.reduced_linear import ReducedFactoredFamily, ReducedLinearFamily
from imor.systems.descriptor import DescriptorSystem
from imor.systems.reduced import ReducedModel


class Kind(NamedTuple):
    """How one class of models turns into entries and back. `name` is the file's entry "kind"."""

    name: str
    model_class: type
    pack: Callable[[Any], dict[str, Any]]
    unpack: Callable[[Entries], Any]


#: A subclass comes before its base.
KINDS = (
    Kind("reduced", ReducedModel, linear_models.pack_reduced, linear_models.unpack_reduced),
    Kind("descriptor", DescriptorSystem, linear_models.pack_descriptor, linear_models.unpack_descriptor),
    Kind("quadratic", QuadraticSystem, parametric_models.pack_system, parametric_models.unpack_system),
    Kind("parametric", ParametricSystem, parametric_models.pack_system, parametric_models.unpack_system),
    Kind(
        "factored_family",
        ReducedFactoredFamily,
        parametric_models.pack_factored,
        parametric_models.unpack_factored,
    ),
    Kind(
        "reduced_family", ReducedLinearFamily, parametric_models.pack_family, parametric_models.unpack_family
    ),
    Kind(
        "reduced_parametric",
        ReducedParametricModel,
        parametric_models.pack_reduced,
        parametric_models.unpack_reduced,
    ),
)


def model_entries(model: Any) -> dict[str, Any]:
    """Everything that a file holds for a model."""
    for kind in KINDS:
        if isinstance(model, kind.model_class):
            return {"kind": kind.name} | kind.pack(model)
    raise InputError(f"a .imor file cannot hold a {type(model).__name__}")


def write_native(model: Any, path: PathLike) -> None:
    """Save a model as a `.imor` file."""
    entries = model_entries(model)
    with atomic_write(path, "wb") as stream:
        write_container(stream, entries)


def parse_native(content: bytes, source: str) -> Any:
    """The model in the bytes of a `.imor` file. `source` names the file in errors."""
    entries = parse_container(content, source)
    name = entries.text("kind")
    kind = next((kind for kind in KINDS if kind.name == name), None)
    if kind is None:
        raise FileFormatError(f"{source} holds a model of the unknown kind {name[:40]!r}: upgrade imor")
    try:
        return kind.unpack(entries)
    except FileFormatError:
        raise
    except ImorError as error:
        raise entries.damaged(str(error)) from error


def read_native(path: PathLike) -> Any:
    """Load the model in a `.imor` file."""
    return parse_native(read_bytes(path), str(as_path(path)))
