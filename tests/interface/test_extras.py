import json

import pytest

from streaming_arrogance.base.extras import require


def test_an_installed_module_is_returned():
    assert require("json", "plot") is json


def test_a_missing_module_names_its_extra():
    with pytest.raises(ImportError, match=r'no_such_module.*pip install "\.\[plot\]"'):
        require("no_such_module.pyplot", "plot")
