from tests.adapters.scripts import assert_prints_the_exact_evidence, run_example
from tests.support import require

require("distributed")


def test_example():
    assert_prints_the_exact_evidence(run_example("cluster/dask_chains.py"), std_error=0.01)
