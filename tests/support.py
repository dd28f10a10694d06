"""What tests need from outside the project."""

import importlib
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference files in ../shared are absent")


def require(module):
    """Import a sampler. Where it is missing, skip, or fail if REQUIRE_SAMPLERS=1."""
    if os.environ.get("REQUIRE_SAMPLERS") == "1":
        return importlib.import_module(module)
    return pytest.importorskip(module)
