"""For tests that need something of the machine."""

import os

import pytest


def skip_for(reason):
    """Skip if there is a reason to. CI must not pass without running a test, so there it fails."""
    if reason and os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    if reason:
        pytest.skip(reason)
