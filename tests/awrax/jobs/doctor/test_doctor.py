import pytest
from typer.testing import CliRunner

from awrax import AwraxError
from awrax.cli import app
from awrax.jobs.doctor import case, job

pytestmark = pytest.mark.slow


@pytest.mark.newest
def test_it_shows_the_device_passes_and_gives_a_rate(monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    done = CliRunner().invoke(app, ["doctor"])
    assert done.exit_code == 0
    assert "Device 0: cpu" in done.output
    assert done.output.count(": ok,") == 3
    assert "Generated CPU gradients: on" in done.output
    assert "million cell-days a second" in done.output


def test_numbers_that_are_slightly_wrong_fail_it(monkeypatch):
    monkeypatch.setitem(case.TOTALS, "etot", tuple(1.001 * each for each in case.TOTALS["etot"]))
    with pytest.raises(AwraxError, match="wrong numbers"):
        list(job.examine())
