"""Optional dependencies, imported on use."""

from __future__ import annotations

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or raise ImportError naming the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is needed here but cannot be imported ({error}). It comes with the extra"
            f' streaming-arrogance[{extra}]: in a clone of the project, run pip install ".[{extra}]"',
            name=module,
        ) from error
