import pytest

from streaming_arrogance.cli import main
from tests.cli.shell import Outcome
from tests.readers.model import gaussian, write_table


@pytest.fixture
def arrogance(capsys):
    def run(*arguments):
        outcome = Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())
        assert "unexpected" not in outcome.err, outcome.err
        return outcome

    return run


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "draws.csv", gaussian())
