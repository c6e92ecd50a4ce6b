"""`ionweave run`."""

import argparse
import sys

from ionweave.cli import (
    FAILED,
    INTERRUPTED,
    add_case_arguments,
    add_launch_arguments,
    launch_options,
)
from ionweave.examples import DEFAULT

_SWITCHES = {
    "--resume": "go on from the checkpoint in the results folder",
    "--dry-run": "print the launch line, and start nothing",
    "--prepare-only": "write the inputs and print each participant's command, to start by hand",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser, default=DEFAULT)
    parser.add_argument(
        "--wall-time", metavar="TIME", help='stop with a checkpoint after this long, such as "2 h"'
    )
    add_launch_arguments(parser, _SWITCHES)


def main(arguments: argparse.Namespace) -> int:
    from ionweave.runtime.errors import RunFailed, RunInterrupted
    from ionweave.runtime.launch.launcher import run

    options = launch_options(arguments)
    try:
        results = run(options.pop("case"), **options)
    except (RunFailed, RunInterrupted) as error:
        if arguments.quiet:
            print(f"ionweave: {error}", file=sys.stderr)
        return FAILED if isinstance(error, RunFailed) else INTERRUPTED
    ran_out_of_time = results is not None and results.summary["status"] == "interrupted"
    return INTERRUPTED if ran_out_of_time else 0
