"""Listening to a sampler that has no callbacks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any


class Hook:
    """Stands in for one method of one object: a call goes to `around(method, *args, **kwargs)`."""

    def __init__(self, owner: object, name: str, around: Callable[..., Any]) -> None:
        self._method = getattr(owner, name)
        self._around: Callable[..., Any] | None = around
        self._owner, self._name = owner, name
        self._covers_instance_attribute = name in vars(owner)
        update_wrapper(self, self._method, updated=())
        setattr(owner, name, self)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._around is None:
            return self._method(*args, **kwargs)
        return self._around(self._method, *args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled or deep copy of the owner gets its plain method: it feeds no estimator and writes no checkpoint.
        return partial, (self._method,)

    def remove(self) -> None:
        self._around = None
        if vars(self._owner).get(self._name) is not self:
            return  # A later hook still calls through this one.
        if self._covers_instance_attribute:
            setattr(self._owner, self._name, self._method)
        else:
            delattr(self._owner, self._name)
