"""Check an installation with no extras. Run it with that installation's Python, outside the checkout."""

import importlib
import importlib.util
import json
import math
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import streaming_arrogance

package = Path(streaming_arrogance.__file__).resolve().parent
assert package.is_relative_to(Path(sys.prefix).resolve()), f"imported from {package}"
assert (package / "py.typed").exists()
assert (package / "adapters" / "emcee.py").exists()
assert not any(map(importlib.util.find_spec, ["adapters", "emcee", "h5py", "yaml", "matplotlib"]))
# Extras are imported on use, so every module loads without them.
for module in pkgutil.walk_packages([str(package)], "streaming_arrogance."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)

draws = np.random.default_rng(0).normal(size=(20_000, 2))
rows = np.column_stack([draws, -(draws**2).sum(axis=1) / 2])
np.savetxt("table.csv", rows, delimiter=",", header="a,b,log_prob", comments="")
command = [Path(sys.executable).with_name("arrogance"), "estimate", "table.csv", "--json"]
result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
exact = math.log(2 * math.pi)
print(f"log Z = {result['log_z']:.4f}, exact {exact:.4f}")
assert abs(result["log_z"] - exact) < 0.01
