// The chart of entropy and volume.

const MOST_BUCKETS = 700;
const LONGEST_GAP = 20;
const PANEL_HEIGHT = 150;
const KIND_COLOURS = { flood: COLOURS.red, "spread-flood": COLOURS.amber, scan: COLOURS.violet, outage: COLOURS.blue, shift: COLOURS.grey };

const chart = byId("chart");
let data, windows, features, size, weighted, places, cuts, everything, episodeSpans;
// Null while everything is in view. Its ends are moments, so it outlasts a change of the data.
let zoom = null;

function unpackAll({ name, ...series }, ArrayType) {
  const arrays = Object.entries(series).map(([key, text]) => [key, unpack(text, ArrayType)]);
  return { name, ...Object.fromEntries(arrays) };
}

function load(report) {
  data = report;
  windows = unpackAll(data.windows, Float64Array);
  features = data.features.map((feature) => unpackAll(feature, Float32Array));
  size = windows.start.length;
  weighted = windows.total.some((total, i) => total !== windows.events[i]);
  placeWindows();
  placeEpisodes();
}

// The axis counts steps, with long gaps cut short, so that a jump of years flattens nothing.
function placeWindows() {
  [places, cuts] = [new Float64Array(size), []];
  for (let i = 1; i < size; i++) {
    const elapsed = windows.start[i] - windows.start[i - 1];
    const steps = data.stepSeconds ? Math.round(elapsed / data.stepSeconds) : 1;
    const cut = steps < 1 || steps > LONGEST_GAP;
    places[i] = places[i - 1] + (cut ? 2 : steps);
    if (cut) cuts.push(places[i] - 1);
  }
  everything = [-0.5, (size ? places[size - 1] : 0) + 0.5];
}

function firstAtOrAfter(place) {
  let [low, high] = [0, size];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (places[middle] < place) low = middle + 1;
    else high = middle;
  }
  return low;
}

function moment(value) {
  if (!data.timed) return `event ${count(value)}`;
  const text = new Date(Math.round(value * 1000)).toISOString();
  return text.replace("T", " ").replace(/(\.000)?Z$/, "");
}

// The windows in view, in groups few enough to draw. A group of one is a single window.
function bucketsIn([from, to]) {
  const first = Math.max(firstAtOrAfter(from) - 1, 0);
  const last = Math.min(firstAtOrAfter(to) + 1, size);
  const width = Math.max(1, Math.ceil((last - first) / MOST_BUCKETS));
  const buckets = [];
  for (let start = first; start < last; start += width) buckets.push([start, Math.min(start + width, last)]);
  return buckets;
}

// Each group's lowest and highest window, so that no spike is lost when zoomed out.
function extremes(values, buckets) {
  return buckets.flatMap(([start, stop]) => {
    let [lowest, highest] = [start, start];
    for (let i = start + 1; i < stop; i++) {
      if (values[i] < values[lowest] || Number.isNaN(values[lowest])) lowest = i;
      if (values[i] > values[highest] || Number.isNaN(values[highest])) highest = i;
    }
    return lowest === highest ? [lowest] : [Math.min(lowest, highest), Math.max(lowest, highest)];
  });
}

function trace(values, shown, axis, style) {
  return {
    x: shown.map((i) => places[i]),
    y: shown.map((i) => values[i]),
    yaxis: axis,
    mode: "lines",
    hoverinfo: "skip",
    showlegend: axis === "y" && "name" in style,
    legendgroup: style.name,
    ...style,
  };
}

function band(lows, highs, shown, axis, name, colour) {
  const edge = { line: { width: 0 }, legendgroup: name };
  const known = shown.filter((i) => !Number.isNaN(lows[i]));
  return [
    trace(lows, known, axis, edge),
    trace(highs, known, axis, { ...edge, name, fill: "tonexty", fillcolor: colour }),
  ];
}

function measured(values, shown, axis, style, describe) {
  return trace(values, shown, axis, {
    mode: shown.length < 60 ? "lines+markers" : "lines",
    marker: { size: 4 },
    hoverinfo: "text",
    text: shown.map((i) => `${moment(windows.start[i])}<br>${describe(i)}`),
    ...style,
  });
}

const axisOf = (panel) => (panel ? `y${panel + 1}` : "y");

function featureTraces(feature, panel, buckets) {
  const [axis, shown] = [axisOf(panel), extremes(feature.value, buckets)];
  const describe = (i) => {
    const [value, low, high, usual] = ["value", "low", "high", "baseline"].map((s) => feature[s][i].toFixed(3));
    const interval = low === high ? "exact" : `${low} to ${high}`;
    return `${value} ${data.unit} (${interval})` + (usual === "NaN" ? "" : `<br>baseline ${usual}`);
  };
  const interval = `${+(data.confidence * 100).toFixed(4)}% interval`;
  return [
    ...band(feature.least, feature.most, shown, axis, "expected range", "rgba(120,134,150,0.14)"),
    trace(feature.baseline, shown, axis, { name: "baseline", connectgaps: true, line: { color: COLOURS.grey, width: 1, dash: "dash" } }),
    ...band(feature.low, feature.high, shown, axis, interval, "rgba(21,101,192,0.28)"),
    measured(feature.value, shown, axis, { name: "entropy", line: { color: COLOURS.blue, width: 1.5 } }, describe),
  ];
}

function volumeTrace(buckets) {
  const style = { line: { color: COLOURS.green, width: 1.5 }, fill: "tozeroy", fillcolor: "rgba(46,125,107,0.15)" };
  const describe = (i) => `${count(windows.events[i])} events` + (weighted ? `, weight ${count(windows.total[i])}` : "");
  return measured(windows.total, extremes(windows.total, buckets), axisOf(features.length), style, describe);
}

// Where each episode lies on the axis; null if it is older than the history.
function placeEpisodes() {
  const indexOf = (times) => {
    const wanted = new Set(data.episodes.flatMap(({ start, end }) => [start, end]));
    const found = new Map();
    times.forEach((time, i) => wanted.has(time) && !found.has(time) && found.set(time, i));
    return found;
  };
  const [starts, ends] = [indexOf(windows.start), indexOf(windows.end)];
  episodeSpans = data.episodes.map(({ start, end }) =>
    ends.has(end) ? [places[starts.get(start) ?? 0] - 0.5, places[ends.get(end)] + 0.5] : null);
}

// Plotly is slow with many shapes, so each kind's shading is one path.
function shading([from, to]) {
  const least = (to - from) / 500;
  const shapes = Object.entries(KIND_COLOURS).map(([kind, colour]) => {
    const spans = episodeSpans.filter((span, i) => span && data.episodes[i].kind === kind);
    const boxes = spans.map(([left, right]) => `M${left},0V1H${Math.max(right, left + least)}V0Z`);
    return { path: boxes.join(""), fillcolor: colour, opacity: 0.14, line: { width: 0 } };
  });
  const visible = cuts.filter((cut) => cut >= from && cut <= to);
  if (visible.length <= 40) {
    const path = visible.map((cut) => `M${cut},0V1`).join("");
    shapes.push({ path, line: { color: "#c3cbd4", width: 1, dash: "dot" } });
  }
  return shapes.filter(({ path }) => path).map((shape) => ({ type: "path", yref: "paper", layer: "below", ...shape }));
}

function ticks([from, to]) {
  const [first, last] = [firstAtOrAfter(from), firstAtOrAfter(to)];
  const wanted = Math.max(2, chart.clientWidth / 150);
  const round = [1, 2, 3, 6, 12, 30, 60, 120, 180, 360].find((steps) => steps * wanted >= to - from);
  const apart = round ?? Math.ceil((to - from) / wanted / 360) * 360;
  const shown = [];
  for (let i = first; i < last; i++) {
    if (!shown.length || places[i] - places[shown.at(-1)] >= apart) shown.push(i);
  }
  const label = (i) => moment(windows.start[i]).split(" ").reverse().join("<br>");
  return {
    tickvals: shown.map((i) => places[i]),
    ticktext: shown.map((i) => (data.timed ? label(i) : count(windows.start[i]))),
  };
}

// Fitted to the entropy and its baseline; a wide expected range may run off the panel.
function heightRange(feature, buckets) {
  const values = extremes(feature.value, buckets)
    .flatMap((i) => [feature.low[i], feature.high[i], feature.baseline[i]])
    .filter(Number.isFinite);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.25 * (high - low), 0.5);
  return [Math.max(low - margin, -0.05), high + margin];
}

function layout(range, buckets) {
  const titles = [...features.map(({ name }) => `${plainText(name)} (${data.unit})`), weighted ? "weight" : "events"];
  const panels = titles.length;
  const axes = titles.map((text, panel) => [
    axisOf(panel).replace("y", "yaxis"),
    {
      title: { text, standoff: 8 },
      domain: [(panels - panel - 1) / panels, (panels - panel - 0.1) / panels],
      ...AXIS,
      fixedrange: true,
      ...(features[panel] ? { range: heightRange(features[panel], buckets) } : { rangemode: "tozero" }),
    },
  ]);
  return {
    ...Object.fromEntries(axes),
    xaxis: { range: [...range], anchor: axisOf(panels - 1), showgrid: false, zeroline: false, ticks: "outside", ...ticks(range) },
    shapes: shading(range),
    height: 80 + PANEL_HEIGHT * panels,
    legend: { traceorder: "reversed", uirevision: "kept" },
    hovermode: "x",
    dragmode: chart.layout?.dragmode ?? "zoom",
  };
}

// A place on the axis, as a window's number and start, and the distance from that window.
function anchored(place) {
  const i = Math.min(firstAtOrAfter(place), size - 1);
  return { number: data.seen - size + i, start: windows.start[i], beyond: place - places[i] };
}

// What is in view: everything again, once the zoomed part has left the history.
function rangeInView() {
  if (!zoom) return everything;
  const [from, to] = zoom.map(({ number, start, beyond }) => {
    const i = number - (data.seen - size);
    return windows.start[i] === start ? places[i] + beyond : null;
  });
  if (to === null) zoom = null;
  return zoom ? [from ?? everything[0], to] : everything;
}

let listening = false;

async function draw() {
  chart.hidden = !size;
  if (!size) return;
  const range = rangeInView();
  const buckets = bucketsIn(range);
  const traces = [...features.flatMap((feature, i) => featureTraces(feature, i, buckets)), volumeTrace(buckets)];
  const buttons = [["toImage"], ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]];
  await drawChart(chart, traces, layout(range, buckets), { doubleClick: "autosize", modeBarButtons: buttons });
  if (!listening) chart.on("plotly_relayout", redrawAfterZoom);
  listening = true;
}

function zoomTo(range) {
  zoom = range && range.map(anchored);
  draw();
}

function redrawAfterZoom(change) {
  if (change["xaxis.autorange"]) zoomTo(null);
  else if ("xaxis.range[0]" in change || "xaxis.range" in change) zoomTo(chart.layout.xaxis.range);
}

function zoomToEpisode(id) {
  const span = episodeSpans[data.episodes.findIndex((episode) => episode.id === id)];
  if (!span) return;
  const margin = Math.max(span[1] - span[0], 15);
  zoomTo([Math.max(span[0] - margin, everything[0]), Math.min(span[1] + margin, everything[1])]);
}
