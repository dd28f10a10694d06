import os
import tempfile

# Cobaya would start MPI in the test process merely because mpi4py is installed.
os.environ["COBAYA_NOMPI"] = "1"

# These small models spend their time in JAX's compiler, much of it on code that an earlier test has compiled.
_COMPILED = tempfile.TemporaryDirectory()
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _COMPILED.name)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def pytest_unconfigure():
    _COMPILED.cleanup()
