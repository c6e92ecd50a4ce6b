"""The `ionweave` command. A command's module has `add_arguments(parser)` and `main(arguments)`."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ionweave import __version__
from ionweave.errors import InputError, NotConverged, suggestion

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

# Only the chosen command's module is imported.
COMMANDS = {
    "run": ("ionweave.cli.run", "run a case file or a shipped example"),
    "check": ("ionweave.cli.check", "read every input of a case, and solve nothing"),
    "example": ("ionweave.cli.example", "list the shipped examples, or write one out to edit"),
    "conform": ("ionweave.cli.conform", "check that a participant's solver is safe to couple"),
    "analyze": ("ionweave.cli.analyze", "measure the microstructure of each electrode"),
    "accuracy": ("ionweave.cli.accuracy", "estimate the errors from voxels, sample and time steps"),
    "fit": ("ionweave.cli.fit", "estimate parameters from measured curves"),
    "impedance": ("ionweave.cli.impedance", "compute the impedance spectrum of a case"),
    "sweep": ("ionweave.cli.sweep", "run a case over rates and designs, and compare them"),
    "report": ("ionweave.cli.report", "write one HTML report; several runs are overlaid"),
}


def add_case_arguments(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """CASE and --set, as `arguments.case` and `arguments.overrides`."""
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs="?" if default else None,
        default=default,
        help="a case file or an example's name" + (f" (default: {default})" if default else ""),
    )
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change one key, such as coupling.acceleration=none; KEY= removes it",
    )


def add_launch_arguments(parser: argparse.ArgumentParser, switches: dict[str, str]) -> None:
    """Those of a command that starts one run, with its further `switches` and their purposes."""
    parser.add_argument("--out", metavar="DIR", help="results folder (default: results/CASE)")
    parser.add_argument("--hostfile", metavar="FILE", help="the hosts to run on, as for mpirun")
    usual = {
        "--overwrite": "replace an earlier run in the results folder",
        "--quiet": "show no progress",
    }
    for flag, purpose in (switches | usual).items():
        parser.add_argument(flag, action="store_true", help=purpose)


def launch_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """By name, for such a command's function. It refuses to be one of many copies."""
    from ionweave.runtime.launch import copies

    if crowd := copies.unwanted_copies():
        raise InputError(crowd, remedy=copies.REMEDY)
    return {key: value for key, value in vars(arguments).items() if key != "command"}


def _build_parser(command: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ionweave",
        description="Lithium-ion cell simulation inside the real microstructure.",
        epilog="Exit status: 0 finished or stopped at a physical limit, 1 a solver failed,"
        " 2 bad input, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ionweave {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module, purpose) in COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = commands.add_parser(
            name, help=purpose, description=sentence, allow_abbrev=False
        )
        if name == command:
            import_module(module).add_arguments(subparser)
    return parser


def flags(command: str) -> list[str]:
    """A command's long options."""
    parser = argparse.ArgumentParser()
    import_module(COMMANDS[command][0]).add_arguments(parser)
    return sorted(set(re.findall(r"--[a-z-]+", parser.format_usage())))


def _not_understood(command: str, word: str) -> InputError:
    known = flags(command)
    if word.startswith("-"):
        remedy = suggestion(word.partition("=")[0], known)
    elif "=" in word and "--set" in known:
        remedy = "Put --set before each KEY=VALUE."
    else:
        remedy = f"Put quotes around a value with spaces, or see `ionweave {command} --help`."
    return InputError(f"`ionweave {command}` does not take '{word}'", remedy=remedy)


def _dispatch(words: Sequence[str]) -> int:
    if words and words[0] == "help":
        words = [*words[1:2], "--help"]
    command = words[0] if words else None
    if command and command not in COMMANDS and not command.startswith("-"):
        raise InputError(f"'{command}' is not a command", remedy=suggestion(command, COMMANDS))
    arguments, unknown = _build_parser(command).parse_known_args(words or ["--help"])
    if unknown:
        raise _not_understood(arguments.command, unknown[0])
    status = import_module(COMMANDS[arguments.command][0]).main(arguments) or 0
    sys.stdout.flush()
    return status


def _fail(message: object, status: int) -> int:
    print(f"ionweave: {message}", file=sys.stderr)
    return status


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    # Ranks are the unit of parallel work, and idle BLAS threads only slow the start.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        # The reader has left, as `head` does; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except MemoryError:
        return _fail("error: out of memory. Crop or coarsen the geometry.", FAILED)
    except (OSError, NotConverged) as error:
        return _fail(f"error: {error}", FAILED)
