"""What tests of several areas share: quiet runs, and files that are not part of the project."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
QUIET = {"coupling.backend": "inprocess", "output.fields": False, "output.report": False}
"""Overrides for a run in this process that writes only its time series and summary."""


def shared(relative):
    """The path of a file beside the checkout; skips the test where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the project")
    return path
