"""Listening to a sampler that has no callbacks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any


class Hook(partial[Any]):
    """Stands in for one method of one object: a call goes to `around(method, *args, **kwargs)`.

    It is a partial because that passes a call on in C, and some of these methods are called at every step.
    """

    def __new__(cls, owner: object, name: str, around: Callable[..., Any]) -> Hook:
        return super().__new__(cls, around, getattr(owner, name))

    def __init__(self, owner: object, name: str, around: Callable[..., Any]) -> None:
        self._method = getattr(owner, name)
        self._owner, self._name, self._around = owner, name, around
        self._covers_instance_attribute = name in vars(owner)
        update_wrapper(self, self._method, updated=())
        setattr(owner, name, self)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled or deep copy of the owner gets its plain method: it feeds no estimator and writes no checkpoint.
        return partial, (self._method,)

    def listen(self, is_on: bool) -> None:
        """While it is off, a call goes straight to the plain method."""
        called = (self._around, (self._method,)) if is_on else (self._method, ())
        self.__setstate__((*called, {}, vars(self)))  # type: ignore[attr-defined]

    def remove(self) -> None:
        self.listen(False)
        if vars(self._owner).get(self._name) is not self:
            return  # A later hook still calls through this one.
        if self._covers_instance_attribute:
            setattr(self._owner, self._name, self._method)
        else:
            delattr(self._owner, self._name)
