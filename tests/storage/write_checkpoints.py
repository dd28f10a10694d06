"""Writes a small checkpoint for each phase and family of target, once for each format version.

python -m tests.storage.write_checkpoints
"""

import json
from pathlib import Path

from streaming_arrogance.storage.migrations import FORMAT_VERSION
from tests import runs

FOLDER = Path(__file__).parent / "checkpoints"
STEPS = 147  # past two targets, with some rows not yet scored
CASES = {
    "calibrating": (runs.gaussian, 11),
    "building": (runs.gaussian, 45),
    **{family.__name__: (family, STEPS) for family in runs.FAMILIES},
    "phases": (runs.phases, STEPS),
    "rotated_banana": (runs.rotated_banana, 275),
}


def main():
    folder = FOLDER / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True)  # a version's checkpoints are never rewritten
    results = {}
    for name, (family, steps) in CASES.items():
        estimator = family(0, steps).fed()
        estimator.metadata["steps"] = steps
        estimator.save(folder / f"{name}.ckpt")
        results[name] = estimator.result().to_dict()
    (folder / "results.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
