from types import SimpleNamespace

import pytest

from aidamri_bids.cli.tools import main


@pytest.fixture
def raw(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def bids(tmp_path):
    return tmp_path / "bids"


@pytest.fixture
def convert(raw, bids, capsys):
    """Runs the command, which must end with `code`, and returns what it printed."""

    def run(*options, source=raw, target=bids, code=0):
        exit_code = main(["convert", str(source), str(target), *map(str, options)])
        out, err = capsys.readouterr()
        assert exit_code == code, out + err
        assert "unexpectedly" not in err
        return SimpleNamespace(out=out, err=err)

    return run
