"""Prints what imor and the named extras require, so that `./run` can install them without compiling again."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]


def requirements(extras: list[str]) -> list[str]:
    found = []
    for line in (line for extra in extras for line in PROJECT["optional-dependencies"][extra]):
        nested = re.fullmatch(r"imor\[(.*)\]", line)
        found += requirements(nested[1].split(",")) if nested else [line]
    return found


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *requirements(sys.argv[1:]), sep="\n")
