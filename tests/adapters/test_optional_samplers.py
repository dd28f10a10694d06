import sys

import pytest

from streaming_arrogance.adapters import cobaya, pymc
from tests.adapters.scripts import output_of


def test_importing_the_adapters_imports_no_sampler():
    adapters = ["blackjax", "cobaya", "emcee", "mpi", "numpyro", "pymc", "signals", "zeus"]
    script = f"import sys; from streaming_arrogance.adapters import {', '.join(adapters)}; print(*sys.modules)"
    assert not {*adapters, "jax", "mpi4py", "h5py"} & set(output_of(sys.executable, "-c", script).split())


@pytest.mark.parametrize(("adapter", "extra"), [(pymc, "pymc"), (cobaya, "cobaya")])
def test_a_missing_sampler_names_its_extra(adapter, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    monkeypatch.delitem(sys.modules, "cobaya.mpi", raising=False)
    with pytest.raises(ImportError, match=rf"\[{extra}\]"):
        adapter.EvidenceCallback()
