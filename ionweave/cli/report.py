"""`ionweave report`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+", help="results folders")
    parser.add_argument(
        "--out", metavar="FILE", help="default: DIR/report.html, or comparison.html for several"
    )
    parser.add_argument(
        "--measured",
        metavar="FILE",
        action="append",
        default=[],
        help="a measured curve of time and voltage, to overlay",
    )


def main(arguments: argparse.Namespace) -> int:
    from ionweave.report import write_report

    print(f"Wrote {write_report(arguments.folders, arguments.out, arguments.measured)}")
    return 0
