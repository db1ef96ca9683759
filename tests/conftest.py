import os
import shutil
import signal
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from deploy.services import Services, Unavailable
from tests.lab.browser import CHROMIUM_FLAGS, Visitor
from tests.lab.cases import ROOT
from tests.lab.stack import Stack

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Brokers that live for a few minutes gain nothing from the optimising compiler, which takes a core to itself.
os.environ.setdefault("JDK_JAVA_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
# So that a run that is ended still stops the servers that it started.
signal.signal(signal.SIGTERM, signal.default_int_handler)

_NO_SERVICES, _NO_BROWSER = "no real Kafka and InfluxDB", "no chromium on the PATH"
_STARTED = pytest.StashKey[Services]()
# The fixtures that bring Kafka, InfluxDB, a browser or a package index.
_OUTSIDE = {"services", "three_brokers", "browser", "venv"}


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
        pytest.skip(f"{_NO_SERVICES}: {error}")
    request.config.stash[_STARTED] = started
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


@pytest.fixture
def own_services(request, services):
    if _STARTED not in request.config.stash:
        pytest.skip("only services that the tests started are disturbed")
    return request.config.stash[_STARTED]


@pytest.fixture
def kafka_paused(own_services):
    pid = int((own_services.folder / "kafka.pid").read_text())

    @contextmanager
    def paused():
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    return paused


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, no other event loop can in this thread."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        if os.environ.get("CI"):
            pytest.fail("CI must run the browser tests, and there is no chromium on the PATH.", pytrace=False)
        pytest.skip(_NO_BROWSER)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)


@pytest.fixture
def visitor(browser):
    with browser.new_context() as context:
        visiting = Visitor(context.new_page())
        yield visiting
        visiting.check()


def pytest_terminal_summary(terminalreporter):
    reasons = {str(report.longrepr[-1]) for report in terminalreporter.stats.get("skipped", ())}
    if any(_NO_BROWSER in reason for reason in reasons):
        terminalreporter.section("NOTHING WAS TESTED IN A BROWSER: INSTALL CHROMIUM", "!", red=True, bold=True)
    if causes := [reason for reason in reasons if _NO_SERVICES in reason]:
        terminalreporter.section("NOTHING WAS TESTED ON REAL KAFKA OR INFLUXDB", "!", red=True, bold=True)
        terminalreporter.line(causes[0])
        terminalreporter.line("docs/development.md says how to point the tests at services that you run.")


@pytest.hookimpl(tryfirst=True)  # before -m picks by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if _OUTSIDE & set(item.fixturenames):
            item.add_marker("services")
