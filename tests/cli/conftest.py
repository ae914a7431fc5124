import json

import pytest
from typer.testing import CliRunner

from qpm.cli.app import app


@pytest.fixture
def qpm(tmp_path, monkeypatch):
    """Runs a command in an empty folder. With --json it returns the value, and else the run."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        arguments = [*line.split(), *map(str, more)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in arguments and code != 2 else result

    return run
