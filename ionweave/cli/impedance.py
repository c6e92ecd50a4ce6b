"""`ionweave impedance`."""

import argparse
import sys

from ionweave.cli import (
    FAILED,
    INTERRUPTED,
    add_case_arguments,
    add_launch_arguments,
    launch_options,
)

_SWITCHES = {
    "--resume": "go on from the run in the results folder, which may be a finished one",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--measured",
        metavar="FILE",
        action="append",
        default=[],
        help="a measured spectrum, to overlay",
    )
    add_launch_arguments(parser, _SWITCHES)


def main(arguments: argparse.Namespace) -> int:
    from ionweave.runtime.errors import RunFailed, RunInterrupted
    from ionweave.studies.impedance import impedance

    options = launch_options(arguments)
    try:
        impedance(options.pop("case"), **options)
    except (RunFailed, RunInterrupted) as error:
        print(f"ionweave: there is no spectrum: {error}", file=sys.stderr)
        return FAILED if isinstance(error, RunFailed) else INTERRUPTED
    return 0
