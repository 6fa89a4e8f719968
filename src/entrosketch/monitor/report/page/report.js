// The page as a whole and, where it is served, how it keeps up to date.

const first = pageData();
const LIVE = first.live;
const ASK_EVERY_MS = 1000;
const PATIENCE_MS = 30000;
const OUTPUT_LOSSES = {
  command: "alerts that the command did not take",
  webhook: "alerts that a webhook did not take",
  state: "failed writes of the state",
  report: "failed writes of the report",
  windows: "windows that were not saved",
  stdout: "windows dropped from standard output",
  log: "messages dropped from the log",
};

function summary() {
  if (!data.window) return "Waiting for enough events to choose a window.";
  const length = data.window.replace("events", " events");
  if (LIVE && !data.seen) return `No window of ${length} has closed yet.`;
  const events = windows.events.reduce((sum, value) => sum + value, 0);
  const latest = size < data.seen ? `The latest ${count(size)} of ` : "";
  const shape = data.step === data.window ? `holding ${count(events)} events` : `sliding by ${data.step.replace("events", " events")}`;
  const period = size ? `, from ${moment(windows.start[0])} to ${moment(windows.end[size - 1])}${data.timed ? " UTC" : ""}` : "";
  return `${latest}${count(data.seen)} window${data.seen === 1 ? "" : "s"} of ${length}, ${shape}${period}.`;
}

function verdict() {
  const { length } = data.episodes;
  const major = data.episodes.filter(({ severity }) => severity === "major").length;
  if (length) return `${count(length)} episode${length === 1 ? "" : "s"}: ${count(major)} major and ${count(length - major)} minor.`;
  const unjudged = !LIVE && features[0].baseline.every(Number.isNaN);
  return `No alarm was raised${unjudged ? ", but the windows were too few, or too thin, to learn a baseline from" : ""}.`;
}

function showReport(report) {
  load(report);
  byId("summary").textContent = summary();
  showEach(byId("warnings"), [...new Set(data.warnings)], (text) => element("p", "warning", `Warning: ${text}.`));
  byId("verdict").textContent = verdict();
  byId("gaps").hidden = !cuts.length;
  showEpisodes();
  return draw();
}

function exporterRow(exporter) {
  const rates = exporter.rates.map((rate) => (rate === 1 ? "unsampled" : `1 in ${count(rate)}`));
  const heard = exporter.last_seen ? new Date(exporter.last_seen / 1e6).toISOString().slice(0, 19).replace("T", " ") : "–";
  return element("tr", "",
    element("td", "key", exporter.address),
    element("td", "", exporter.protocol),
    element("td", "number", String(exporter.domain)),
    ...[exporter.datagrams, exporter.records, exporter.templates].map((number) => element("td", "number", count(number))),
    element("td", "", rates.join(", ") || "not announced"),
    element("td", "", heard));
}

function showIntake({ exporters, exporterCount, skipped, failures = {} }) {
  byId("exporters").hidden = !exporters.length;
  byId("more-exporters").textContent = exporterCount > exporters.length ? `The busiest ${exporters.length} of ${count(exporterCount)}.` : "";
  showEach(document.querySelector("#exporters tbody"), exporters, exporterRow);
  const losses = [...Object.entries(skipped), ...Object.entries(failures).map(([output, number]) => [OUTPUT_LOSSES[output], number])];
  byId("no-drops").hidden = losses.length > 0;
  showEach(document.querySelector("#drops tbody"), losses, ([what, number]) =>
    element("tr", "", element("td", "", what), element("td", "number", count(number))));
}

function showState(text, className) {
  Object.assign(byId("state"), { hidden: false, textContent: text, className });
  const open = data.episodes.filter(({ status }) => status === "open").length;
  document.title = document.title.replace(/^(\(\d+ open\) )?/, open ? `(${open} open) ` : "");
}

// Redrawing would end a drag.
let dragging = false;
chart.addEventListener("pointerdown", () => (dragging = true), true);
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (dragging = false));

async function keepUpToDate(edition, answeredAt) {
  try {
    const answer = await fetch(`data?have=${edition}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const news = await answer.json();
    answeredAt = new Date();
    if (news.report && !dragging) {
      await showReport(news.report);
      edition = news.edition;
    }
    const { ended, learning, events } = news.status;
    showIntake(news.status);
    byId("calm").textContent = learning && !ended ? "None. It is still learning what is usual." : "None.";
    const taken = data.window ? `: ${count(events)} events taken in` : "";
    showState(`${ended ? "The input has ended" : "Live"}${taken}.`, ended ? "" : "live");
  } catch {
    showState(`No answer from the service since ${answeredAt.toISOString().slice(11, 19)} UTC. What follows may be out of date.`, "warning");
  }
  setTimeout(keepUpToDate, ASK_EVERY_MS, edition, answeredAt);
}

// Whoever watches the live page must see an open episode without scrolling.
if (LIVE) byId("charts").before(byId("open"));
showIntake(first);
showReport(first).then(() => LIVE && keepUpToDate("", new Date()));
