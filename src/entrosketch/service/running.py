"""A run of `watch`: each closed window goes to the state file, the alerts and the outputs.

A fault in the settings stops a run at its start. After that, an output that fails or stalls is
counted and logged, and holds up neither live input nor any other output.
"""

import contextlib
import math
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TextIO

from entrosketch.errors import InputError
from entrosketch.monitor.report.rendering import exporter_data
from entrosketch.monitor.results import Window
from entrosketch.monitor.watching import Watch, watcher_of
from entrosketch.service.alerts.dispatcher import Dispatcher
from entrosketch.service.alerts.ledger import Ledger
from entrosketch.service.alerts.marks import AlertMark
from entrosketch.service.backlog import STALL_SECONDS, Patience, after
from entrosketch.service.endpoints import Endpoint
from entrosketch.service.files import ReportWriter, StateWriter, WindowWriter
from entrosketch.service.journal import Journal
from entrosketch.service.listener import SCHEME, Listener, any_live, watched_inputs
from entrosketch.service.outlet import Outlet
from entrosketch.service.settings import Outputs
from entrosketch.service.state import State, load_state, unusable

if TYPE_CHECKING:
    from entrosketch.service.alerts.couriers import Courier
    from entrosketch.service.metrics import Metrics
    from entrosketch.service.page_server import Page

LIVE_HISTORY = 20_000
# What each gets after a signal, so that the process ends within ten seconds. Windows come first.
# Alerts, files and the state then run side by side, and standard output and the log come last.
LAST_WINDOW_SECONDS, LAST_TEXT_SECONDS = 3.0, 0.5
LAST_ALERT_SECONDS, LAST_FILE_SECONDS, LAST_STATE_SECONDS = 3.0, 3.5, 4.0
# Live input never ends, so its warnings are printed after so many windows, and at each tenfold of
# it.
_FIRST_WARNING_WINDOWS = 30


class Service:
    """Within its `with` block, SIGTERM and SIGINT end it in good order."""

    def __init__(
        self, sources: Sequence[str], outputs: Outputs, out: TextIO, log: TextIO, **options: Any
    ) -> None:
        """`options` are those of `Watch`."""
        self.signal: int | None = None
        """The signal that stopped the service."""
        self.live = any_live(sources)
        self._outputs = outputs
        self._patience = _patience_of(sources, outputs)
        self._windows, self._warnings_due, self._saved_revision = 0, _FIRST_WARNING_WINDOWS, 0
        self._last_notes: list[str] = []
        self._ended = self._told_of_reader = False
        self._last_learnt: State | None = None
        self._metrics: Metrics | None = None
        self._page: Page | None = None
        self._report: ReportWriter | None = None
        self._state: StateWriter | None = None
        self._saved_windows: WindowWriter | None = None

        state = load_state(outputs.state) if outputs.state else None
        options["seed"] = self._choose_seed(options.get("seed"), state)
        if self.live:
            options["history"] = min(options.get("history", 0), LIVE_HISTORY)
        with contextlib.ExitStack() as self._held:
            self._journal = Journal(log)
            self._held.callback(lambda: self._journal.close(self._last(LAST_TEXT_SECONDS)))
            self._out = Outlet(out, self._patience, self._journal.windows_dropped)
            self._held.callback(self.conclude)
            couriers = self._couriers(options["seed"])
            metrics, page = (
                None if e is None else Endpoint.parse(e) for e in (outputs.metrics, outputs.serve)
            )
            watch = self._held.enter_context(Watch(watched_inputs(sources), **options))
            self.watch = watcher_of(watch)
            windowing = self.watch.engine.windowing
            timed, least = windowing.window.timed, outputs.min_severity
            ledger = Ledger(windowing.panes, timed=timed, min_severity=least)
            self._dispatcher = Dispatcher(ledger, couriers)
            self._open_files(state)
            self._open_servers(metrics, page, options.get("base", 2))
            self._held = self._held.pop_all()
        self._choosing = self.watch.choosing

    def __enter__(self) -> Self:
        # Outermost, since closing may have to wait for a reader.
        held, self._held = self._held, contextlib.ExitStack()
        self._held.enter_context(self._signals_caught())
        self._held.push(held)
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def urls(self) -> list[str]:
        """The UDP addresses that it listens on."""
        return self.watch.source.urls if isinstance(self.watch.source, Listener) else []

    def run(self, text_of: Callable[[Window], str]) -> None:
        """Until the input ends, or it is stopped."""
        for url in self.urls:
            self._journal.note(f"listening on {url}")
        for courier in self._dispatcher.couriers:
            courier.start()
        completed = False
        try:
            self._follow(text_of)
            completed = True
        finally:
            # An input that gave nothing but a fault is no reason to replace an older report.
            self._finish(with_report=completed or self._windows > 0)

    def stop(self) -> None:
        self.watch.stop()
        self._patience.stop()

    def last_warnings(self) -> list[str]:
        """Those that were not noted while it ran."""
        return list(
            self._journal.untold([*self.watch.inputs.warnings, *self.watch.window_warnings()])
        )

    def conclude(self, text: str = "", notes: Iterable[str] = ()) -> None:
        """Write the last of standard output, and then the last notes."""
        self._out.write(text)
        self._out.close(self._last(LAST_TEXT_SECONDS))
        for message in (*notes, *self._last_notes):
            self._journal.note(message)
        self._last_notes = []

    def check_results(self) -> None:
        """After `conclude`: raises if standard output failed, and that was not to be lived with."""
        if dropped := self._journal.failures.counts().get("stdout"):
            self._journal.note(f"warning: windows dropped from standard output: {dropped:,}")
        error = self._out.error
        if error and not (self._outputs.any if self._out.reader_gone else self._patience.stopped):
            raise self._output_error(error)

    def linger(self) -> None:
        """A file is soon read, and its page would be gone before anyone had looked."""
        if self._page and not self.live and not self._patience.stopped:
            self._journal.note("all is read; the page stays up until Ctrl-C")
            while not self._patience.stopped:
                time.sleep(0.1)

    def _choose_seed(self, given: int | None, state: State | None) -> int | None:
        if state is None:
            # What is learnt from a file may later be resumed on live traffic.
            return secrets.randbits(64) if given is None and self._outputs.state else given
        if given not in (None, state["seed"]):
            raise unusable(str(self._outputs.state), "it holds another seed than the one given")
        return int(state["seed"])

    def _couriers(self, seed: int | None) -> list["Courier"]:
        if self._outputs.on_alarm is None and not self._outputs.webhooks:
            return []
        from entrosketch.service.alerts.couriers import Courier
        from entrosketch.service.alerts.routes import routes_of

        def leave(mark: AlertMark) -> None:
            if self._state:
                self._state.leave(mark)

        routes = routes_of(self._outputs, self._journal.write_line, seed)
        return [Courier(route, self._journal, self._patience, leave) for route in routes]

    def _open_files(self, state: State | None) -> None:
        outputs, patience = self._outputs, self._patience

        def failed(output: str) -> Callable[[OSError], None]:
            return partial(self._journal.write_failed, output)

        if outputs.state:
            self._state = StateWriter(outputs.state, self._snapshot, failed("state"), patience)
            if state is not None:
                self._resume(outputs.state, state, self._state.marks.names)
        if folder := outputs.save_windows:
            weight = self.watch.weight
            self._saved_windows = WindowWriter(folder, weight, failed("windows"), patience)
        if outputs.report:
            contents = partial(self.watch.report, outputs.title)
            self._report = ReportWriter(outputs.report, contents, failed("report"), patience)
        if self._state:
            self._state.begin()

    def _resume(self, path: str, state: State, marks: set[str]) -> None:
        try:
            self.watch.restore(state)
            open_now = self.watch.engine.open_episodes
            if lost := self._dispatcher.restore(state.get("announced"), marks, open_now):
                self._journal.note(
                    f"warning: alerts given up, since their receiver is gone: {lost}"
                )
        except InputError as error:
            raise unusable(path, str(error)) from None
        except (LookupError, TypeError, ValueError, AttributeError):
            raise unusable(path, "it is damaged") from None

    def _open_servers(self, metrics: Endpoint | None, page: Endpoint | None, base: float) -> None:
        if metrics:
            from entrosketch.service.metrics import Metrics

            self._metrics = Metrics(self.watch, self._journal.failures, base, self._alerts_waiting)
            self._journal.note(f"metrics at http://{self._metrics.serve(metrics)}/metrics")
            self._held.callback(self._metrics.close)
        if page:
            from entrosketch.service.page_server import Page, PageServer

            self._page = Page(partial(self.watch.report, self._outputs.title), self._status)
            server = PageServer(page, self._page, self._outputs.serve_names)
            self._held.callback(server.close)
            self._journal.note(f"page at http://{server.endpoint}/")
            if not server.on_loopback:
                self._journal.note("warning: the page has no login, and shows addresses")

    def _snapshot(self) -> State:
        learnt = self._last_learnt or self.watch.snapshot()
        return learnt | {"announced": self._dispatcher.snapshot()}

    def _alerts_waiting(self) -> dict[str, int]:
        return {courier.route.name: len(courier.waiting) for courier in self._dispatcher.couriers}

    def _status(self) -> dict[str, Any]:
        """What changes between windows. Any thread may ask."""
        return {
            "ended": self._ended,
            "learning": self.watch.engine.learning,
            "events": self.watch.events,
            **exporter_data(self.watch.exporters()),
            "skipped": self.watch.skipped,
            "failures": self._journal.failures.counts(),
        }

    def _follow(self, text_of: Callable[[Window], str]) -> None:
        out_of_time = self._patience.once_stopped(LAST_WINDOW_SECONDS if self.urls else math.inf)
        for step in self.watch.steps(by_clock=True, resumable=bool(self._state)):
            for window in step:
                self._publish(window)
                self._out.write(text_of(window))
                if out_of_time():
                    self._journal.note("warning: no time was left to judge the last windows")
                    return
            self._keep_house()

    def _publish(self, window: Window) -> None:
        self._tell_of_choice()
        self._windows += 1
        self._mark_stale()
        save = self._state.save if self._state else None
        self._dispatcher.publish(window, self.watch.engine.open_episodes, save)
        if self._saved_windows:
            self._saved_windows.add(window)
        if self._metrics:
            self._metrics.add(window)

    def _keep_house(self) -> None:
        self._tell_of_choice()
        self._check_reader()
        if self._state:
            revision = self.watch.flows.revision if self.watch.flows else 0
            self._state.stale |= revision != self._saved_revision
            self._saved_revision = revision
            self._state.refresh()
        if self._page:
            self._page.refresh()
        if self.live:
            self._tell_warnings()
            if self._report:
                self._report.refresh()

    def _tell_of_choice(self) -> None:
        if self._choosing and not self.watch.choosing:
            self._choosing = False
            self._journal.note(f"chose --window {self.watch.engine.windowing.window}")
            self._mark_stale()

    def _mark_stale(self) -> None:
        for output in (self._state, self._report, self._page):
            if output:
                output.stale = True

    def _tell_warnings(self) -> None:
        warnings = [*self.watch.inputs.warnings, *self.watch.engine.warnings]
        if self._windows >= self._warnings_due * self.watch.engine.windowing.panes:
            self._warnings_due *= 10
            warnings += self.watch.window_warnings()
        self._journal.tell(warnings, self.watch.skipped)
        if isinstance(self.watch.source, Listener):
            self._journal.lag(self.watch.source.lag)

    def _check_reader(self) -> None:
        if not (error := self._out.error):
            return
        # With nowhere else for results to go, only live input outlasts a full disk.
        if not self._outputs.any and (self._out.reader_gone or not self.live):
            raise self._output_error(error)
        if self._out.reader_gone and not self._told_of_reader:
            self._told_of_reader = True
            self._journal.note("standard output is closed; the other outputs go on")

    def _output_error(self, error: OSError) -> OSError:
        return OSError(error.errno, error.strerror, "standard output")

    def _finish(self, *, with_report: bool) -> None:
        """Each step is taken even if one before it fails. They run from the last line up."""
        for_files = self._patience.once_stopped(LAST_FILE_SECONDS)
        for_alerts = self._last(LAST_ALERT_SECONDS)
        with contextlib.ExitStack() as steps:
            if self._state:
                steps.callback(self._state.finish, self._patience.once_stopped(LAST_STATE_SECONDS))
            for courier in self._dispatcher.couriers:
                steps.callback(courier.close, for_alerts, kept=bool(self._state))
            if self._saved_windows:
                steps.callback(self._saved_windows.finish, for_files)
            steps.callback(self._finish_report, for_files, with_report)
            steps.callback(self.watch.close)
            if self._state:
                # Closing forgets the long flows, but the alerts' fate is known only after it.
                self._last_learnt = self.watch.snapshot()

    def _finish_report(self, give_up: Callable[[], bool], rewrite: bool) -> None:
        if self._page:
            self._page.refresh(at_once=True)
        self._ended = True
        if self._report:
            self._report.finish(give_up, rewrite=rewrite)
            self._last_notes += [f"wrote {self._outputs.report}"] if rewrite else []

    def _last(self, seconds: float) -> Callable[[], bool]:
        """On a socket, only a fault ends a run unasked, and then it must exit to be restarted."""
        limit = self._patience.once_stopped if self._patience.seconds else after
        return limit(seconds)

    @contextlib.contextmanager
    def _signals_caught(self) -> Iterator[None]:
        def stop(number: int, _: object) -> None:
            self.signal = number
            signal.signal(number, signal.SIG_DFL)  # a second one ends it at once
            self.stop()

        in_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGTERM, signal.SIGINT) if in_main else ()
        before = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def _patience_of(sources: Sequence[str], outputs: Outputs) -> Patience:
    if any(source.startswith(SCHEME) for source in sources):
        return Patience(0)
    # With one output, going on without it would only throw the results away.
    return Patience(STALL_SECONDS if any_live(sources) and outputs.any else math.inf)
