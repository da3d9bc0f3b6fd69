"""Sets of Matrix Market files, one for each matrix, in a folder or an archive.

A file's name gives its set and its letter: A.mtx, rail_A.mtx, rail.A.mtx or rail.A, each perhaps compressed.
As in the SuiteSparse Matrix Collection, rail.mtx beside rail_E.mtx is A.
"""

import io
import os
import re
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from imor._errors import FileFormatError, ImorError
from imor._files import (
    PathLike,
    as_path,
    atomic_write,
    byte_limit,
    decompressed,
    past_limit,
    read_bytes,
    without_compression,
)
from imor.io.matrices.lookup import Collection
from imor.io.matrices.matrix_market import parse_matrix, write_matrix
from imor.io.matrices.variables import stored_matrices

SUFFIXES = (".mtx", ".mm")
_LETTERS = re.compile(r"(?:(.*)[._-])?([a-z]\d{0,2}|[a-ce]_[12]{1,2}|iv|Cp|Cv|Bu)", re.IGNORECASE)
_NAMED_A = re.compile(r"(?:^|[._-])A(?:\.|$)", re.IGNORECASE)
#: The full name of a file → how to get its content.
_Files = dict[str, Callable[[], bytes]]


def is_archive(start: bytes) -> bool:
    """Whether a file that starts so, once decompressed, is zip or tar."""
    return start.startswith(b"PK\x03\x04") or start[257:262] == b"ustar"


def set_exists(path: Path) -> bool:
    """Whether the path is what the names of a set start with, as "rail" for rail.A and rail.B."""
    return os.path.isdir(path.parent) and path.name in _sets(_names_in(path.parent))


def set_variables(path: Path) -> dict[str, Any]:
    """The matrices of the set that a folder holds, that a file belongs to, or that a prefix names."""
    folder = path if path.is_dir() else path.parent
    sets = _sets(_names_in(folder))
    if path.is_file():
        members = next((files for files in sets.values() if path.name in dict(files)), [(path.name, "A")])
    else:
        members = _only(sets, path) if path.is_dir() else sets[path.name]
    return _parse(members, {name: partial(read_bytes, folder / name) for name, _ in members}, f"{folder}/")


def archive_variables(content: bytes, source: str) -> dict[str, Any]:
    """The matrices of the one set in a zip or tar file. Nothing is unpacked to the disk."""
    try:
        files = dict(_archived(content, source))
        return _parse(_only(_sets(files), source), files, f"{source}: ")
    except (
        zipfile.BadZipFile,
        tarfile.TarError,
        zlib.error,
        EOFError,
        OSError,
        ValueError,
        RuntimeError,
    ) as e:
        if isinstance(e, ImorError):
            raise
        raise FileFormatError(f"{source}: the archive is truncated, damaged or locked ({e})") from e


def write_set(model: Any, path: PathLike) -> None:
    """Save A as NAME.mtx, and the others as NAME_E.mtx, NAME_B.mtx, NAME_C.mtx and NAME_D.mtx."""
    target = as_path(path)
    stem = without_compression(target).stem
    with ExitStack() as stack:  # no file is replaced until all are written
        for letter, matrix in stored_matrices(model).items():
            name = target.name if letter == "A" else f"{stem}_{letter}{target.name.removeprefix(stem)}"
            file = stack.enter_context(atomic_write(target.with_name(name), "wb"))
            write_matrix(file, matrix)
            file.flush()


def _names_in(folder: Path) -> list[str]:
    try:
        return [entry.name for entry in os.scandir(folder) if entry.is_file()]
    except OSError as error:
        raise FileFormatError(f"{folder}: cannot be read: {error.strerror}") from error


def _archived(content: bytes, source: str) -> Iterator[tuple[str, Callable[[], bytes]]]:
    def expanded(read: Callable[[Any], bytes], member: Any) -> bytes:
        return decompressed(read(member), source)

    if content.startswith(b"PK"):
        zipped = zipfile.ZipFile(io.BytesIO(content))
        members = [(m.filename, m.file_size, partial(expanded, zipped.read, m)) for m in zipped.infolist()]
    else:
        tar: Any = tarfile.TarFile(fileobj=io.BytesIO(content))
        unpack = partial(expanded, lambda member: tar.extractfile(member).read())
        members = [(m.name, m.size, partial(unpack, m)) for m in tar if m.isfile()]
    if sum(size for _, size, _ in members) > byte_limit() + len(content):
        raise past_limit(source)
    return ((name, read) for name, _, read in members)


def _sets(names: Iterable[str]) -> dict[str, list[tuple[str, str]]]:
    """The name of each set → its files, each with the name of its matrix."""
    stems = {}
    for name in sorted(names):
        path = PurePosixPath(without_compression(f"./{name}").as_posix())
        if path.suffix.lower() in SUFFIXES and not path.name.startswith("."):
            stems[name] = path.with_suffix("")
        elif re.fullmatch(r"[^.].*\.([A-EGJKM]|C[pv]|[A-CE][12]{1,2})", path.name):
            stems[name] = path
    parts = {name: _LETTERS.fullmatch(stem.name) for name, stem in stems.items()}
    prefixes = {stems[name].parent / (part[1] or "") for name, part in parts.items() if part}
    sets = defaultdict(list)
    for name, stem in stems.items():
        part = parts[name]
        if part and stem not in prefixes:
            key, letter = stem.parent / (part[1] or ""), part[2]
        elif stem in prefixes or stem.parent not in prefixes:
            key, letter = stem, "A"
        else:  # Mass.mtx beside A.mtx
            key, letter = stem.parent, stem.name
        sets[str(key)].append((name, letter))
    return dict(sets)


def _only(sets: dict[str, list[tuple[str, str]]], source: object) -> list[tuple[str, str]]:
    if not sets:
        raise FileFormatError(f"{source}: holds no Matrix Market files, such as A.mtx, name_A.mtx or name.A")
    whole = [files for files in sets.values() if len(files) > 1] or list(sets.values())
    if len(whole) > 1:
        firsts = ", ".join(files[0][0] for files in whole[:10])
        raise FileFormatError(f"{source}: holds several sets ({firsts}); name one file of the set to load")
    return whole[0]


def _parse(members: list[tuple[str, str]], files: _Files, place: str) -> dict[str, Any]:
    chosen: dict[str, str] = {}
    for name, letter in members:
        if letter in chosen and files[name]() != files[chosen[letter]]():
            raise FileFormatError(
                f"{place}{name} and {chosen[letter]} differ, and both are {letter}; keep one"
            )
        chosen[letter] = name
    matrices = {letter: parse_matrix(files[name](), place + name) for letter, name in chosen.items()}
    is_lettered = "A" not in chosen or _NAMED_A.search(PurePosixPath(chosen["A"]).name)
    return matrices if is_lettered else Collection(matrices)
