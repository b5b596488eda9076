"""Generates `indexsmith.v1` from `proto/`. With --check, fails if the committed code is out of date."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTO = ROOT / "proto"
TARGET = ROOT / "services" / "indexsmith" / "v1"


def generate() -> dict[str, bytes]:
    sources = sorted(PROTO.rglob("*.proto"))
    services = [source for source in sources if "\nservice " in source.read_text()]
    plugins = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as out:
        for files, python, stubs in ((sources, "python", "mypy"), (services, "grpc_python", "mypy_grpc")):
            options = [
                f"--proto_path={PROTO}",
                f"--plugin=protoc-gen-{stubs}={plugins / f'protoc-gen-{stubs}'}",
                f"--{python}_out={out}",
                f"--{stubs}_out=quiet:{out}",
            ]
            subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options, *files], check=True)
        generated = {path.name: path.read_bytes() for path in Path(out).rglob("*.py*")}
    return {"__init__.py": b'"""Generated from proto/ by `make generate`. Do not edit."""\n', **generated}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    wanted = generate()
    present = {path.name: path.read_bytes() for path in TARGET.glob("*.py*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Generated code is out of date ({', '.join(stale)}). Run `make generate`.")
    for name in stale:
        if name in wanted:
            (TARGET / name).write_bytes(wanted[name])
        else:
            (TARGET / name).unlink()


if __name__ == "__main__":
    main()
