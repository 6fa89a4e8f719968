import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.support import NEEDS_SHARED, SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whatever modules earlier tests have loaded. That would make
# a test's examples depend on the order of the run.
providers.is_local_module_file = lambda _: False

gc.set_threshold(20_000)  # at the usual 700, seconds of each run go on collections

# The workers inherit this. They fill the cores already, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts background jobs with Ctrl-C ignored, and commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tests that use these start Java, a browser or a database server.
SLOW_FIXTURES = {"spark", "tab", "postgres", "clickhouse"}
# These take longest, so they start first, and no worker is left alone with one at the end.
FIRST_FOLDERS = ("spark", "databases", "platforms", "pages", "fuzz", "monitor", "cli", "service")


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist starts with the files that have most tests


def pytest_itemcollected(item):
    if SLOW_FIXTURES.intersection(item.fixturenames):
        item.add_marker("slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    places = {folder: place for place, folder in enumerate(FIRST_FOLDERS)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))
    gc.freeze()  # spares every later collection a search of the libraries' objects


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


def fail_if_skipped_in_ci(report):
    """CI installs everything, so a skip there means that something went untested.

    Only the public data is excused, and only where its whole folder is absent.
    """
    excused = not SHARED.exists() and NEEDS_SHARED in str(report.longrepr)
    if report.skipped and os.environ.get("CI") and not excused:
        report.outcome = "failed"
        report.longrepr = f"a skip fails in CI: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if left_out := sum(NEEDS_SHARED in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(
            f"Left out {left_out} tests on public recordings, which need the folder ../shared."
        )
