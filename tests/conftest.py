import os

import pytest
from hypothesis import HealthCheck, settings

from deploy.services import Services, Unavailable
from tests.lab.cases import ROOT
from tests.lab.stack import Stack

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_NO_SERVICES = pytest.StashKey[str]()


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("other people's data files are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def services(request, tmp_path_factory):
    """The variables that point at real Kafka and InfluxDB: the user's own if named, else started here."""
    names = ("KAFKA", "INFLUX_URL", "INFLUX_TOKEN")
    given = {f"DYNOSTREAM_{name}": os.environ.get(f"DYNOSTREAM_TEST_{name}") for name in names}
    if any(given.values()):
        assert all(given.values()), "set all of " + ", ".join(f"DYNOSTREAM_TEST_{name}" for name in names)
        yield given | {"DYNOSTREAM_INFLUX_ORG": os.environ.get("DYNOSTREAM_TEST_INFLUX_ORG", "dynostream")}
        return
    started = Services(tmp_path_factory.mktemp("services"))
    try:
        started.start()
    except Unavailable as error:
        if os.environ.get("CI"):
            pytest.fail(f"CI must run the tests on real Kafka and InfluxDB: {error}", pytrace=False)
        request.config.stash[_NO_SERVICES] = str(error)
        pytest.skip(f"no real Kafka and InfluxDB: {error}")
    yield started.variables()
    started.stop()


@pytest.fixture
def bare_stack(services, tmp_path):
    stack = Stack(services, tmp_path)
    yield stack
    stack.close()


@pytest.fixture
def stack(bare_stack):
    provisioned = bare_stack.run("provision")
    assert provisioned.returncode == 0, provisioned.stderr
    return bare_stack


def pytest_terminal_summary(terminalreporter, config):
    if _NO_SERVICES in config.stash:
        terminalreporter.section("NOTHING WAS TESTED ON REAL KAFKA OR INFLUXDB", "!", red=True, bold=True)
        terminalreporter.line(config.stash[_NO_SERVICES])
        terminalreporter.line("docs/development.md says how to point the tests at services that you run.")
