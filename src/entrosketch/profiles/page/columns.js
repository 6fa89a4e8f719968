const MOST_BARS = 40;
const LONGEST_LABEL = 36;
// Charts are slow to draw, so those further down wait until they are scrolled to.
const DRAWN_AT_ONCE = 12;
const REASONS = { missing: "missing share", empty: "one side is empty", earlier: "times went back", new: "new value", unique: "no longer unique" };
const SIDES = [["before", COLOURS.grey], ["after", COLOURS.blue]];

const data = pageData();
const comparing = data.kind === "comparison";
const interval = `${+(data.confidence * 100).toFixed(4)}% interval`;

function nameOf({ key, group }) {
  const labels = Object.entries(group ?? {}).map(([name, label]) => `${name} = ${label ?? "(missing)"}`);
  return [key ?? "(unnamed)", ...labels].join(", ");
}

const orDash = (value, show) => (value === null || value === undefined ? "–" : show(value));
const distinct = (side) => orDash(side?.distinct, ({ value, exact }) => (exact ? "" : "≈") + count(value));

const ordinal = (value) => orDash(value, (x) => x.toLocaleString("en-US", Math.abs(x) >= 1e6 ? {} : { maximumSignificantDigits: 7 }));
const typeOf = (side) => orDash(side?.type, (type) => type + (side.stored_as_text ? " as text" : ""));

// The rows of a card for a column's type and range. `show` applies a function to each side.
function range(sides, show) {
  const suffix = sides.every((side) => !side || side.type === "text") ? " length" : "";
  const ends = sides.some((side) => side?.percentiles) ? ["minimum", "median", "maximum"] : [];
  return [["type", show(typeOf)], ...ends.map((end) => [end + suffix, show((side) => ordinal(side?.[end]))])];
}

function measured(value, { low, high, exact }, digits) {
  const range = exact ? "exact" : `${low.toFixed(digits)} to ${high.toFixed(digits)}`;
  return `${value.toFixed(digits)} ${data.unit} (${range})`;
}

function facts(column) {
  if (!comparing) {
    return [
      ...(column.information ? [[`tells of ${data.target}`, `${percent(column.relevance)}, ${measured(column.information.value, column.information, 3)}`]] : []),
      ...range([column], (show) => show(column)),
      ["entropy", measured(column.entropy, column, 3)],
      ["distinct", distinct(column)],
      ["evenness", orDash(column.evenness, (value) => value.toFixed(2))],
      ["missing", orDash(column.missing_share, percent)],
      ...(column.group ? [["rows", count(column.rows)]] : []),
    ];
  }
  const both = (show) => `${show(column.before)} → ${show(column.after)}`;
  return [
    ...range([column.before, column.after], both),
    ["divergence", orDash(column.divergence, (value) => measured(value, column, 4))],
    ["by chance", column.divergence === null ? "–" : column.chance?.toFixed(4) ?? "unknown"],
    ["entropy", both((side) => orDash(side?.entropy, ({ value }) => value.toFixed(3)))],
    ["distinct", both(distinct)],
    ["missing", both((side) => orDash(side?.missing_share, percent))],
    ...(column.group ? [["rows", both((side) => orDash(side?.rows, count))]] : []),
  ];
}

function valueLists(column) {
  const move = ({ value, before, after }) => topLine(value, `${percent(before)} → ${percent(after)}`);
  const common = ({ value, low, high, share }) =>
    topLine(value ?? "(not named)", `${low === high ? count(low) : `${count(low)} to ${count(high)}`} · ${percent(share)}`);
  // Where values hardly repeat, those that gained most are noise.
  if (comparing && column.chance > 0.5 * data.most && !column.gained.some(({ after }) => after > 0.001)) return [];
  const lists = comparing
    ? [["Gained most", column.gained.map(move)], ["Lost most", column.lost.map(move)]]
    : [["Top values", column.top.map(common)]];
  return lists.filter(([, lines]) => lines.length).flatMap(([title, lines]) => [element("h4", "", title), ...lines]);
}

const SMALL = { margin: { l: 42, r: 8, t: comparing ? 26 : 10, b: 36 }, showlegend: comparing, legend: { traceorder: "normal" }, hovermode: "x" };

function drawShares(node, x, sides, xaxis) {
  const traces = sides.flatMap((shares, side) => {
    const [name, color] = SIDES[comparing ? side : 1];
    if (!shares) return [];
    // Steps between the edges, since bars have no even width on a logarithmic axis.
    return [{ x, y: [...shares, shares.at(-1)], name: comparing ? name : "", mode: "lines", line: { shape: "hv", color, width: 1.5 }, fill: "tozeroy", fillcolor: `${color}40`, hovertemplate: "%{y:.1%}" }];
  });
  drawChart(node, traces, {
    ...SMALL,
    height: node.clientHeight,
    xaxis: { ...AXIS, fixedrange: true, ...xaxis },
    yaxis: { ...AXIS, tickformat: ".0%", rangemode: "tozero", fixedrange: true },
  }, { displayModeBar: false });
}

function drawHistogram(node, { kind, logarithmic, edges, shares }) {
  // Plotly's calendar ends with the year 9999.
  const dated = ["timestamp", "time"].includes(kind) && edges.every((edge) => edge > -6e10 && edge < 2.5e11);
  const text = { text: "characters", duration: "seconds", timestamp: dated ? "" : "seconds since 1970" }[kind] ?? "";
  const x = dated ? edges.map((edge) => new Date(1000 * edge).toISOString()) : edges;
  const type = dated ? "date" : logarithmic ? "log" : "linear";
  drawShares(node, x, shares, { type, title: { text, standoff: 2 }, ...(kind === "time" && { tickformat: "%H:%M" }) });
}

function drawHours(node, { hours }) {
  drawShares(node, [...Array(25).keys()], hours, { dtick: 3, title: { text: "hour of the day", standoff: 2 } });
}

function drawCurves(node, curves) {
  const traces = curves.flatMap((curve, side) => {
    if (!curve) return [];
    const [name, color] = SIDES[comparing ? side : 1];
    const edge = { x: data.orders, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
    return [
      { ...edge, y: curve.low },
      { ...edge, y: curve.high, fill: "tonexty", fillcolor: `${color}30` },
      { x: data.orders, y: curve.value, name, mode: "lines", line: { color, width: 2 }, hovertemplate: `%{y:.3f} ${data.unit}` },
    ];
  });
  drawChart(node, traces, {
    ...SMALL,
    height: node.clientHeight,
    xaxis: { ...AXIS, title: { text: "order", standoff: 2 }, dtick: 0.5, fixedrange: true },
    yaxis: { ...AXIS, title: { text: data.unit, standoff: 4 }, rangemode: "tozero", fixedrange: true },
  }, { displayModeBar: false });
}

const waiting = new Map();
const watcher = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    watcher.unobserve(target);
    waiting.get(target)();
  }
}, { rootMargin: "400px" });

function foldedCurves(curves) {
  const node = element("div", "chart curve");
  const hint = "Order 0 counts every value alike, order 1 is Shannon entropy, and order 2 heeds the commonest values most.";
  const folded = element("details", "", element("summary", "", "Rényi entropy"), element("p", "hint", hint), node);
  folded.addEventListener("toggle", () => drawCurves(node, curves), { once: true });
  return folded;
}

function badges(column) {
  if (column.drift) return [element("span", "badge drift", `drift: ${column.reasons.map((r) => REASONS[r] ?? r).join(", ")}`)];
  if (column.unknown) return [element("span", "badge unknown", "unknown")];
  return column.determines ? [element("span", "badge", "determines the target")] : [];
}

function addCard(column, place) {
  const { histogram, curves, findings = [] } = column;
  const rows = facts(column).map(([name, text]) => element("tr", "", element("td", "", name), element("td", "number", text)));
  // The lengths of a few words, or of codes that are all as long, make no useful picture.
  const few = (comparing ? [column.before, column.after] : [column]).every((side) => !side || side.distinct?.value <= 100);
  const useful = histogram && !(histogram.kind === "text" && (few || histogram.edges.length < 3));
  const drawings = useful ? [drawHistogram, ...(histogram.hours.some(Boolean) ? [drawHours] : [])] : [];
  const charts = drawings.map(() => element("div", "chart histogram"));
  const card = element("article", "card",
    element("header", "", element("h3", "key", nameOf(column)), ...badges(column)),
    ...findings.map(({ text }) => element("p", "finding", text)),
    ...charts, element("table", "", ...rows), ...valueLists(column),
    ...(curves.some(Boolean) ? [foldedCurves(curves)] : []));
  byId("cards").append(card);
  charts.forEach((node, at) => {
    waiting.set(node, () => drawings[at](node, histogram));
    if (place < DRAWN_AT_ONCE) waiting.get(node)();
    else watcher.observe(node);
  });
  return card;
}

// A column's divergence by order, if that lies further beyond chance than the one by values.
function strongest(column) {
  const excess = ({ divergence, chance }) => divergence - (chance ?? 0);
  const byOrder = column.order && (column.chance > 0.5 * data.most || excess(column.order) > excess(column));
  return byOrder && column.before.type !== "text" || column.reasons.includes("length") ? { ...column.order, low: column.order.divergence, high: column.order.divergence } : column;
}

// What the bars measure: their columns, length and interval, and the axis's title.
function ranking() {
  if (comparing) {
    const hint = "The Jensen–Shannon divergence is 0 for the same shares of the same values, and 1 bit for no value in common. Measurements are binned first. Grey is what two samples of one source would give.";
    const columns = data.columns.filter((column) => column.divergence !== null);
    return { title: "Most changed first", hint, columns, axis: `divergence (${data.unit})`, of: (c) => ["divergence", "low", "high"].map((name) => strongest(c)[name]) };
  }
  if (data.target !== null) {
    const hint = "Mutual information, less what an unrelated column with as many values would show, as a share of the target's entropy. A row's ID scores 0.";
    const of = ({ relevance, information: { value, low, high } }) => [value, low, high].map((x) => (value ? 100 * relevance * x / value : 0));
    return { title: `What tells most of ${data.target}`, hint, columns: data.columns.filter((c) => c.information), axis: "% of the target's entropy", of };
  }
  const hint = "One more bit means twice as many equally likely values.";
  const columns = data.columns.toSorted((one, other) => other.entropy - one.entropy);
  return { title: "Most varied first", hint, columns, axis: `entropy (${data.unit})`, of: (c) => [c.entropy, c.low, c.high] };
}

function drawBars(cards) {
  const { title, hint, columns, axis, of } = ranking();
  const shown = columns.slice(0, MOST_BARS);
  byId("ranking").textContent = title + (columns.length > MOST_BARS ? `: the first ${MOST_BARS}` : "");
  byId("ranking-hint").textContent = `${hint} Lines show the ${interval}.`;
  const [y, ends] = [shown.map((_, place) => place), shown.map(of)];
  const bar = (name, color, x) => ({ type: "bar", orientation: "h", y, x, name, marker: { color }, hoverinfo: "none" });
  const chance = shown.map((column, i) => Math.min(comparing ? strongest(column).chance ?? 0 : 0, ends[i][0]));
  const rest = (drift) => shown.map((column, i) => (column.drift === drift ? ends[i][0] - chance[i] : 0));
  const traces = comparing
    ? [bar("chance", "#c3cbd4", chance), bar("more, but no drift", COLOURS.blue, rest(false)), bar("drift", COLOURS.red, rest(true))]
    : [bar("", COLOURS.blue, ends.map(([value]) => value))];
  const reach = (end) => ends.map((e) => Math.abs(e[end] - e[0]));
  traces.push({
    y, x: ends.map(([value]) => value), mode: "markers", marker: { opacity: 0 }, showlegend: false, hovertemplate: "%{x:.4g}<extra></extra>",
    error_x: { array: reach(2), arrayminus: reach(1), color: COLOURS.ink, thickness: 1.2, width: 0 },
  });
  const label = (text) => plainText(text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text);
  drawChart(byId("bars"), traces, {
    height: 110 + 24 * shown.length,
    barmode: "stack",
    showlegend: comparing,
    legend: { traceorder: "normal" },
    hovermode: "y",
    xaxis: { ...AXIS, title: { text: axis }, rangemode: "nonnegative", fixedrange: true },
    yaxis: { tickvals: y, ticktext: shown.map((c) => label(nameOf(c)) + (c.drift || c.unknown ? ` (${c.reasons.join(", ") || "unknown"})` : "")), ticklabelstandoff: 6, range: [shown.length - 0.5, -0.5], automargin: true, showgrid: false, zeroline: false, fixedrange: true },
  }).then((chart) => chart.on("plotly_click", ({ points }) => cards.get(shown[points[0].y]).scrollIntoView()));
}

function describeAll() {
  const what = data.columns.some((column) => column.group) ? "results" : "columns";
  const summary = data.summary ?? `${data.rows[0] === null ? "" : `${count(data.rows[0])} rows. `}${count(data.count)} ${what}.`;
  const cut = data.count > data.columns.length ? ` The first ${count(data.columns.length)} are shown.` : "";
  byId("summary").textContent = summary + cut;
  const notes = [...data.warnings.map((text) => `Note: ${text}.`), ...data.skipped.map(([reason, n]) => `Skipped ${reason}: ${count(n)}.`)];
  byId("notes").append(...notes.map((text) => element("p", "", text)));
}

describeAll();
drawBars(new Map(data.columns.map((column, place) => [column, addCard(column, place)])));
