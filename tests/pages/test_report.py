"""The reports, opened in headless Chromium."""

from dataclasses import replace

import numpy as np

import entrosketch as es
from entrosketch.demo.generator import START
from entrosketch.monitor import Filter, Monitor
from entrosketch.monitor.monitor import engine_of
from entrosketch.monitor.report.rendering import render
from tests.monitor.support import WINDOW

MARKUP = '</script><img src=x onerror="document.title=1"><b>&amp; $data %{y}'

_VIEW = """(() => {
  const { y } = chart.data.find((trace) => trace.name === "entropy");
  return { points: y.length, lowest: Math.min(...y) };
})()"""


def opened(page, folder, tab):
    (folder / "page.html").write_bytes(page)
    tab.open(folder / "page.html")
    tab.wait_for("listening")


def shifted_monitor(**options):
    monitor, windows = Monitor(MARKUP, **options), []
    for index in range(20):
        keys = [MARKUP] * 100 if index == 14 else [str(key) for key in range(100)]
        windows += monitor.update({MARKUP: keys}, np.full(100, START + index * WINDOW))
    return monitor, windows + monitor.flush()


def test_markup_stays_text_and_nothing_is_fetched(tmp_path, tab):
    monitor, _ = shifted_monitor()
    monitor.write_report(tmp_path / "report.html", MARKUP)
    opened((tmp_path / "report.html").read_bytes(), tmp_path, tab)
    assert tab.value("document.title") == f"{MARKUP} · entrosketch"
    assert tab.texts(".infolayer [class*='g-y'] text") == [f"{MARKUP} (bits)", "events"]
    cells = tab.texts("#episodes tbody td")
    assert (cells[0], cells[3], cells[8]) == ("shift", "2026-01-01 12:02:20", f"{MARKUP}100.0%")
    assert cells[2].startswith(MARKUP)
    assert set(tab.texts(".legendtext")) == {
        "entropy",
        "95% interval",
        "baseline",
        "expected range",
    }
    assert (len(tab.texts(".shapelayer path")), tab.texts("img, b")) == (1, [])
    assert tab.value("performance.getEntriesByType('resource').length") == 0


def test_a_hundred_thousand_windows_draw_few_points_and_keep_their_spikes(tmp_path, tab):
    report = engine_of(shifted_monitor()[0]).report("long")
    rows = np.resize(report.rows[8:9], 100_000)
    rows[61_234] = report.rows[14]
    rows["start"] = START // 10**9 + 10 * np.arange(len(rows))
    rows["end"] = rows["start"] + 10
    start = START + 61_234 * WINDOW
    episode = replace(report.episodes[0], start=start, end=start + WINDOW)
    opened(render(report._replace(rows=rows, seen=len(rows), episodes=[episode])), tmp_path, tab)
    assert tab.texts("#summary")[0].startswith("100,000 windows of 10s")
    whole = tab.value(_VIEW)
    assert (whole["points"] <= 1400, whole["lowest"]) == (True, 0)
    tab.value("document.querySelector('#episodes tbody tr').click()")
    assert tab.value(_VIEW) == {"points": 33, "lowest": 0}
    tab.value("Plotly.relayout(chart, { 'xaxis.range': [1.5, 6.5] }).then(() => 0)")
    assert tab.value(_VIEW)["points"] == 7
    tab.value("Plotly.relayout(chart, { 'xaxis.autorange': true }).then(() => 0)")
    assert tab.value(_VIEW) == whole


def test_charts_come_first_and_repeats_share_a_row(tmp_path, tab):
    report = engine_of(shifted_monitor()[0]).report("")

    def episode(id, kind, severity, filter=None, target="192.0.2.10"):
        period = {"start": START + id * WINDOW, "end": START + (id + 1) * WINDOW, "windows": 1}
        facts = {"kind": kind, "severity": severity, "filter": filter, "target": target}
        return replace(report.episodes[0], id=id, status="ended", **period, **facts)

    harmless = Filter("udp", "", "", 1, 0)
    episodes = [
        episode(1, "flood", "minor", harmless),
        episode(3, "outage", "major"),
        episode(5, "flood", "major", replace(harmless, harmful=True)),
        episode(7, "flood", "minor", harmless, target="192.0.2.11"),
        episode(9, "flood", "minor", harmless),
    ]
    opened(render(report._replace(episodes=episodes)), tmp_path, tab)
    assert tab.value("document.querySelector('section').contains(chart)")
    assert tab.texts("#verdict") == ["5 episodes: 2 major and 3 minor."]
    assert tab.texts("#episodes td:nth-child(2) > *") == [
        *("major", "harmful filter", "3 times", "major", "minor")
    ]
    assert tab.texts("#episodes td")[3:6] == ["2026-01-01 12:00:10", "2026-01-01 12:01:40", "3"]
    assert len(tab.texts(".shapelayer path")) == 2
    tab.value("document.querySelector('.repeats').click()")
    assert tab.texts(".member .severity") == ["minor", "major", "minor"]

    def card_after_choosing(row):
        tab.value(f"document.querySelectorAll('#episodes tbody tr')[{row}].click()")
        parts = ".badge", ".severity", ".harm:not([hidden])", ".rule code"
        return [text[:22] for part in parts for text in tab.texts(f"#chosen {part}")]

    assert card_after_choosing(0) == ["flood", "major", "This filter is harmful", "udp"]
    assert card_after_choosing(1) == ["flood", "minor", "udp"]
    assert card_after_choosing(4) == ["outage", "major"]


def test_the_history_keeps_the_latest_windows():
    monitor, windows = shifted_monitor(history=7)
    report = engine_of(monitor).report("")
    assert report.seen == 20
    assert report.rows["start"].tolist() == [window.start / 10**9 for window in windows[-7:]]


def test_a_report_of_nothing_can_be_written(tmp_path):
    Monitor("key").write_report(tmp_path / "report.html")
    assert '"seen": 0' in (tmp_path / "report.html").read_text()


def test_an_empty_window_is_a_gap_and_not_an_entropy_of_zero():
    monitor, windows = shifted_monitor()
    assert [window.events for window in monitor.advance(windows[-1].end + 2 * WINDOW)] == [0]
    assert np.isnan(engine_of(monitor).report("").rows["series"][-1]).all()


def test_the_pages_of_tables_draw_and_keep_text_as_text(tmp_path, tab):
    nasty = "</script><img src=x onerror=alert(1)> %{x}"
    found = es.compare(
        {nasty: ["a"] * 99, "gone": [1] * 99}, {nasty: [nasty] * 99, "n": [None] * 99}
    )
    found.write_report(tmp_path / "compare.html")
    es.profile({nasty: [nasty, "b"] * 9, "y": [1, 2] * 9}, target="y").write_report(
        tmp_path / "p.html"
    )
    for page, cards, histograms in (("compare.html", 3, 1), ("p.html", 2, 1)):
        tab.open(tmp_path / page)
        tab.wait_for(f"location.href.endsWith('{page}') && document.querySelector('#bars .bars')")
        assert tab.texts("h3")[0] == nasty
        assert nasty in tab.texts(".top .key")
        assert len(tab.texts(".card")) == cards
        assert len(tab.texts(".histogram .plot-container")) == histograms
        assert not tab.texts(".curve .plot-container")
        tab.value("document.querySelector('summary').click()")
        tab.wait_for("document.querySelector('.curve .plot-container')")
        assert not tab.texts("img")
