"""What a sampler's divergent transitions mean for the evidence.

A Hamiltonian sampler diverges where it cannot follow the posterior's curvature. The mass there is left out, and log Z
comes out too low with no sign in the draws.
"""

from __future__ import annotations

from streaming_arrogance.result import Caveat

# The share of divergent transitions from which log Z is not believed.
_MOST_SHARE = 0.002


def judge_divergences(divergent: int, transitions: int) -> tuple[list[Caveat], list[str]]:
    """The warnings and the notes."""
    if not divergent:
        return [], []
    found = f"The sampler reported {divergent:,} divergences in {transitions:,} transitions"
    if divergent <= _MOST_SHARE * transitions:
        return [], [f"{found}, which is too few to move log Z much."]
    remedy = "Raise the target acceptance rate, or use a non-centred form of the model."
    return [Caveat("divergences", f"{found}. It may have missed a region, which makes log Z too low. {remedy}")], []
