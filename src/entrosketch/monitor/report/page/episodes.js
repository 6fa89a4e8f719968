// Episodes: a card for each that is open and for one that is chosen, and the table of all,
// in which those that repeat share a row.

const STATUS = { open: "still going on", accepted: "accepted as normal" };
const FACT_NAMES = { rate: "Peak rate", filter: "The filter", changed: "Changed" };
const HARMFUL = "This filter is harmful: it would drop much of the target's ordinary traffic.";
const RANK = { flood: 0, "spread-flood": 0, outage: 1, scan: 2, shift: 3 };
let chosenId = null;
const expandedGroups = new Set();

// Keeps the nodes whose items are as they were, and with them any focus or selection.
function showEach(parent, items, make) {
  const old = new Map([...parent.children].map((node) => [node.shown, node]));
  const nodes = items.map((item) => {
    const shown = JSON.stringify(item);
    return old.get(shown) ?? Object.assign(make(item), { shown });
  });
  const kept = new Set(nodes);
  for (const node of old.values()) if (!kept.has(node)) node.remove();
  nodes.forEach((node, i) => parent.children[i] === node || parent.insertBefore(node, parent.children[i] ?? null));
}

function badge(tag, kind) {
  const node = element(tag, "badge", kind);
  node.style.background = KIND_COLOURS[kind];
  return node;
}

const severityMark = (severity) => element("span", `severity ${severity}`, severity);

async function copy(button, code) {
  let copied = true;
  try {
    await navigator.clipboard.writeText(code.textContent);
  } catch {
    // Over plain HTTP from another machine, a browser offers only the old way.
    getSelection().selectAllChildren(code);
    copied = document.execCommand("copy");
  }
  button.textContent = copied ? "Copied" : "Press Ctrl-C";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

function ruleLine([name, lines]) {
  const [code, button] = [element("code", "key", lines.join("\n")), element("button", "copy", "Copy")];
  button.setAttribute("aria-label", `Copy the ${name} filter`);
  button.addEventListener("click", () => copy(button, code));
  return element("div", "line rule", element("span", "aside", name), code, button);
}

function factLine([name, text]) {
  const label = FACT_NAMES[name] ?? name[0].toUpperCase() + name.slice(1);
  return element("div", "line", element("span", "aside", label), element("bdi", "", text));
}

// A card lasts as long as its episode is shown, and only the parts that change are made anew.
function showCards(parent, episodes) {
  showEach(parent, episodes.map(({ id, kind }) => ({ id, kind })), ({ kind }) => {
    const title = element("div", "title", badge("span", kind), element("span", ""), element("bdi", "headline"), element("span", "aside"));
    const card = element("article", "card", title, element("div", "facts"), element("p", "warning harm", HARMFUL), element("div", "rules"));
    card.style.borderLeftColor = KIND_COLOURS[kind];
    return card;
  });
  episodes.forEach((episode, i) => {
    const [title, facts, harm, rules] = parent.children[i].children;
    const [, severity, headline, period] = title.children;
    showEach(severity, [episode.severity], severityMark);
    harm.hidden = !episode.harmful;
    if (headline.textContent !== episode.headline) headline.textContent = episode.headline;
    period.textContent = episode.status === "open" ? `since ${moment(episode.start)}` : `${moment(episode.start)} to ${moment(episode.end)}`;
    showEach(facts, Object.entries(episode.facts).filter(([name]) => name !== "vector"), factLine);
    showEach(rules, Object.entries(episode.rules), ruleLine);
  });
}

function topKeys(keys) {
  return element("td", "", ...keys.map(({ key, share }) => topLine(key, percent(share))));
}

function timeCell(value, ...notes) {
  const [first, second] = moment(value).split(" ").map((part) => element("span", "", part));
  return element("td", "time", first, " ", second, ...notes);
}

const worstFirst = (a, b) =>
  (a.severity === "minor") - (b.severity === "minor") || RANK[a.kind] - RANK[b.kind] ||
  (b.packets_per_second ?? 0) - (a.packets_per_second ?? 0) || b.id - a.id;

// Episodes repeat if they agree in what happened, and to whom.
function groupsOf(episodes) {
  const groups = new Map();
  for (const episode of episodes) {
    const { kind, vector, target, source, features } = episode;
    const key = JSON.stringify([kind, vector, target, source, kind === "shift" && [...features].sort()]);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(episode);
  }
  return groups;
}

// A group's row shows its worst episode, with the period and the windows of them all.
function rowsOf([group, members]) {
  if (members.length === 1) return members;
  const expanded = expandedGroups.has(group);
  const whole = {
    ...[...members].sort(worstFirst)[0],
    start: Math.min(...members.map(({ start }) => start)),
    end: Math.max(...members.map(({ end }) => end)),
    status: members.some(({ status }) => status === "open") ? "open" : "ended",
    windows: members.reduce((sum, { windows }) => sum + windows, 0),
    harmful: members.some(({ harmful }) => harmful),
    repeats: { group, times: members.length, expanded },
  };
  return [whole, ...(expanded ? members.map((episode) => ({ ...episode, isMember: true })) : [])];
}

function repeatsButton({ group, times, expanded }) {
  const button = element("button", "repeats", `${count(times)} times`);
  button.setAttribute("aria-expanded", expanded);
  button.addEventListener("click", (event) => {
    event.stopPropagation();
    if (!expandedGroups.delete(group)) expandedGroups.add(group);
    showEpisodes();
  });
  return button;
}

function episodeRow(episode) {
  const aside = (...parts) => (parts.every(Boolean) ? [element("div", "aside", ...parts)] : []);
  const more = episode.targets.length > 1 && `and ${episode.targets.length - 1} more`;
  const row = element("tr", episode.isMember ? "clickable member" : "clickable",
    element("td", "", badge("button", episode.kind), ...aside(episode.vector)),
    element("td", "",
      severityMark(episode.severity),
      ...(episode.harmful ? [element("div", "aside harm", "harmful filter")] : []),
      ...(episode.repeats ? [repeatsButton(episode.repeats)] : [])),
    element("td", "",
      element("div", "key", episode.target ?? "–"),
      ...aside(more),
      ...aside("by ", episode.source && element("span", "key", episode.source)),
      ...aside("changed: ", episode.features.join(", "))),
    timeCell(episode.start),
    timeCell(episode.end, ...aside(STATUS[episode.status])),
    element("td", "number", count(episode.windows)),
    element("td", "number",
      episode.kind === "shift" ? "–" : `${Math.round(100 * episode.share)}%`,
      ...(episode.facts.rate?.split(", ") ?? []).flatMap((part) => aside(part))),
    topKeys(episode.top_sources),
    topKeys(episode.top_targets));
  row.addEventListener("click", () => {
    chosenId = episode.id;
    showEpisodes();
    zoomToEpisode(episode.id);
    byId("charts").scrollIntoView();
  });
  return row;
}

function showEpisodes() {
  const open = data.episodes.filter(({ status }) => status === "open").sort(worstFirst);
  const over = data.episodes.filter(({ status }) => status !== "open").sort(worstFirst);
  showCards(byId("open-cards"), open);
  byId("open").hidden = !open.length && !LIVE;
  byId("calm").hidden = open.length > 0;
  // Until one is chosen, a finished report with none open shows the worst that has a filter.
  const unasked = !LIVE && !open.length;
  const chosen = over.find(({ id, rules }) => (chosenId === null ? unasked && Object.keys(rules).length : id === chosenId));
  showCards(byId("chosen"), chosen ? [chosen] : []);
  byId("all").hidden = !data.episodes.length;
  const groups = groupsOf(LIVE ? [...data.episodes].reverse() : data.episodes);
  showEach(document.querySelector("#episodes tbody"), [...groups].flatMap(rowsOf), episodeRow);
}
