"""`ionweave example`."""

import argparse
import os
import shlex
import shutil
import stat
import sys
from pathlib import Path

from ionweave.errors import InputError, suggestion
from ionweave.examples import CASE_FILE, DEFAULT, description, examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to write out")
    parser.add_argument(
        "--out", metavar="PATH", help="default: NAME.toml, or NAME/ for one with several files"
    )


def _output_is_a_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False


def _copy(source: Path, target: Path) -> Path:
    if target.exists():
        raise InputError("this exists already", remedy="Choose another --out.", file=target)
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_file():
        return shutil.copyfile(source, target)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
    return target / CASE_FILE


def main(arguments: argparse.Namespace) -> int:
    shipped = examples()
    if arguments.name is None:
        width = max(map(len, shipped))
        for name, path in shipped.items():
            print(f"{name:{width}}  {description(path)}{' (default)' * (name == DEFAULT)}")
        return 0
    if arguments.name not in shipped:
        raise InputError(
            f"'{arguments.name}' is not an example", remedy=suggestion(arguments.name, shipped)
        )
    case_file = shipped[arguments.name]
    source = case_file.parent if case_file.name == CASE_FILE else case_file
    if source == case_file and arguments.out is None and _output_is_a_file():
        # `ionweave example NAME > mine.toml`
        print(case_file.read_text(encoding="utf-8"), end="")
        return 0
    target = Path(arguments.out or ".")
    written = _copy(source, target / source.name if target.is_dir() else target)
    print(f"Wrote {written}\nEdit it, then: ionweave run {shlex.quote(str(written))}")
    return 0
