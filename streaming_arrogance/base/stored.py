"""What a class declares in order to be kept in a checkpoint. `storage/codec.py` does the keeping."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

TAGS: dict[type, str] = {}


def stored(tag: str) -> Callable[[C], C]:
    """Marks a dataclass as stored under `tag`. The tag is part of the format, so the class may be renamed or moved."""

    def mark(kind: C) -> C:
        TAGS[kind] = tag
        return kind

    return mark


def require(condition: Any, what: str) -> None:
    """For `check` methods, which test what annotations cannot say."""
    if not condition:
        raise ValueError(f"{what} is out of range")
