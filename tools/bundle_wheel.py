"""Builds the source distribution, and from it a wheel that carries its libraries and their licences.

Run it through `./run wheel`, on Debian: the licence texts are those of the packages that own the libraries.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
#: imor, AMD and OpenBLAS; CHOLMOD and UMFPACK; METIS; the run-time libraries of GCC.
LICENCES = (
    "BSD-3-Clause AND GPL-2.0-or-later AND LGPL-2.1-or-later AND Apache-2.0"
    " AND GPL-3.0-or-later WITH GCC-exception-3.1"
)


def output(*command: object) -> str:
    result = subprocess.run(list(map(str, command)), text=True, capture_output=True)
    if result.returncode:
        sys.exit(f"{result.stdout}{result.stderr}\n{' '.join(result.args)} failed")
    return result.stdout


def tool(*arguments: object) -> None:
    output(sys.executable, "-m", *arguments)


def unpacked(wheels: Path) -> Path:
    tool("wheel", "unpack", *wheels.glob("*.whl"), "--dest", wheels / "tree")
    return next((wheels / "tree").iterdir())


def owners(plain: Path, bundled: Path) -> dict[str, str]:
    """Each bundled library → its Debian package."""
    linked = {Path(path).resolve() for path in re.findall(r"=> (/\S+)", output("ldd", *plain.rglob("*.so")))}
    by_stem = {path.name.split(".")[0]: path for path in linked}
    found = {}
    for library in sorted(bundled.glob("imor.libs/*")):
        path = by_stem[library.name.split(".")[0].rpartition("-")[0]]  # auditwheel appends a hash
        found[library.name] = output("dpkg-query", "--search", f"*/{path.parent.name}/{path.name}").split(
            ":"
        )[0]
    return found


def add_licences(tree: Path, packages: dict[str, str]) -> None:
    info = next(tree.glob("*.dist-info"))
    folder = info / "licenses" / "bundled"
    folder.mkdir(parents=True)
    lines = [
        "Each library in imor.libs, and the Debian source package that `apt-get source` fetches for it:\n"
    ]
    for library, package in packages.items():
        source = output("dpkg-query", "--show", "-f", "${source:Package}=${source:Version}\n", package)
        lines.append(f"{library}  {source.split()[0]}  (see {package}.copyright)")
        notice = Path("/usr/share/doc", package, "copyright")
        shutil.copy(notice, folder / f"{package}.copyright")
        for common in Path("/usr/share/common-licenses").iterdir():
            if f"common-licenses/{common.name}" in notice.read_text():
                shutil.copy(common, folder / common.name)
    (folder / "README").write_text("\n".join(lines) + "\n")
    metadata = info / "METADATA"
    text = re.sub(
        "(?m)^License-Expression: .*", f"License-Expression: {LICENCES}", metadata.read_text("utf-8")
    )
    metadata.write_text(text, "utf-8")


def main() -> None:
    dist = ROOT / "dist"
    dist.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        built, repaired = Path(scratch, "built"), Path(scratch, "repaired")
        print("building the source distribution and the wheel; this takes a few minutes", flush=True)
        tool("build", "--outdir", built, ROOT)
        plain = unpacked(built)
        if not any(plain.glob("imor/_kernels/_core.*.so")):
            sys.exit("SuiteSparse was not found, so this wheel would lack the fast solvers")
        tool("auditwheel", "repair", "--wheel-dir", repaired, *built.glob("*.whl"))
        tree = unpacked(repaired)
        add_licences(tree, owners(plain, tree))
        tool("wheel", "pack", tree, "--dest-dir", built / "tree")
        for path in [*built.glob("*.tar.gz"), *built.glob("tree/*.whl")]:
            print(shutil.copy(path, dist))


if __name__ == "__main__":
    main()
