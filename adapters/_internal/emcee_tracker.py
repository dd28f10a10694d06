"""The hooks by which an estimator follows an emcee sampler."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from streaming_arrogance import Estimator

from .alerts import alert
from .checkpoint_file import CheckpointFile
from .emcee_backend import BackendChain
from .hooks import Hook
from .stored_chain import ChainFollower


class Tracker:
    """Keeps an estimator equal to one that has read the sampler's backend from its first step to its last."""

    def __init__(self, sampler: Any, checkpoint: CheckpointFile | None, options: dict[str, Any]) -> None:
        self._sampler = sampler
        self._backend = sampler.backend
        self._chain = BackendChain(self._backend)
        fresh = Estimator(sampler.ndim, sampler.nwalkers, **{"names": _names(sampler), **options})
        self.follower = ChainFollower(fresh, checkpoint, self._chain)
        self.saves_after_each_run = True
        self.after_step: Callable[[], None] = lambda: None
        self._has_warned_of_unstored = False
        self._sampler_hook = Hook(sampler, "sample", self._sample)
        self._backend_hooks = self._hook_backend()

    def detach(self) -> None:
        for hook in (self._sampler_hook, *self._backend_hooks):
            hook.remove()
        self.follower.save()

    def _hook_backend(self) -> list[Hook]:
        arounds: dict[str, Callable[..., Any]] = {
            "save_step": self._save_step,
            "grow": self._grow,
            "reset": self._reset,
        }
        return [Hook(self._backend, name, around) for name, around in arounds.items()]

    def _sample(self, sample: Callable[..., Iterator[Any]], *args: Any, **kwargs: Any) -> Iterator[Any]:
        if not kwargs.get("store", True) and not self._has_warned_of_unstored:
            self._has_warned_of_unstored = True
            alert("steps run with store=False do not count towards the evidence. If they are burn-in, all is well")
        self._realign()
        try:
            yield from sample(*args, **kwargs)
        finally:
            if self.saves_after_each_run:
                self.follower.save()

    def _realign(self) -> None:
        """Read the chain again if it changed behind the hooks, or if an interrupt came between it and us."""
        if self._sampler.backend is not self._backend:
            for hook in self._backend_hooks:
                hook.remove()
            self._backend = self._sampler.backend
            self.follower.chain = self._chain = BackendChain(self._backend)
            self._backend_hooks = self._hook_backend()
        elif len(self._chain) == self.follower.steps and not self.follower.was_interrupted:
            return
        self.follower.start_over()
        self.follower.catch_up()

    def _save_step(self, save_step: Callable[..., None], state: Any, accepted: Any) -> None:
        with self.follower.section:
            save_step(state, accepted)
            self.follower.extend(self._chain.as_stored(state))
        self.after_step()

    def _grow(self, grow: Callable[..., None], *args: Any, **kwargs: Any) -> None:
        with self.follower.section:
            grow(*args, **kwargs)

    def _reset(self, reset: Callable[..., None], *args: Any, **kwargs: Any) -> None:
        with self.follower.section:
            # The checkpoint goes first: if a kill comes between the two, an empty one is merely behind.
            self.follower.start_over()
            self.follower.save()
            reset(*args, **kwargs)


def _names(sampler: Any) -> list[str] | None:
    """A name for each column, from emcee's `parameter_names`, where a name may stand for several columns."""
    by_column: dict[int, str] = {}
    for name, columns in (getattr(sampler, "parameter_names", None) or {}).items():
        if isinstance(columns, list):
            by_column.update({column: f"{name}[{index}]" for index, column in enumerate(columns)})
        else:
            by_column[columns] = str(name)
    return [by_column[column] for column in range(sampler.ndim)] if by_column else None
