/* The top of the page, and the notes under the diagram. */
/* global byId, html, svg, fill, counted, verdictMark, showCoverage */
/* exported showSummary, drawTimeline, describeOmissions, describeLegend */

const LEVELS = [
  ["R1", "some observer"],
  ["R2", "every observer"],
  ["R3", "one order each"],
  ["R3-whole", "one order for all"],
];
const MARK_TEXTS = {
  start: "starts",
  stop: "stops",
  cut: "has no more trace: it is still running, or it crashed",
  gap: "dropped blocks of its trace",
  "left-out": "is left out from here on, as it follows missing events",
};

function showLevels(report) {
  const count = (number) => html("td", { class: "count" }, number.toLocaleString("en"));
  const heading = ([name, meaning], level) =>
    html("th", {}, level === report.required ? html("u", { title: "Required" }, name) : name,
      html("small", {}, meaning));
  const row = (store) =>
    html("tr", {}, html("th", { scope: "row" }, store.name),
      store.levels.map((verdict) => html("td", {}, verdictMark(verdict, verdict))),
      count(store.checked));
  const stores = report.stores.length === 2 ? report.stores.slice(0, 1) : report.stores;
  const head = html("tr", {}, html("th", {}, "Store"), LEVELS.map(heading),
    html("th", { class: "count" }, "Checked"));
  fill(byId("levels"), head, stores.map(row));
}

function describeMark(timeline, mark) {
  const seconds = ((mark.time - timeline.from) / 1e6).toFixed(3);
  const what = MARK_TEXTS[mark.kind] || `is ${mark.kind} in term ${mark.term}`;
  return `${seconds} s: replica ${mark.replica} ${what} (--around ${mark.replica}:${mark.event})`;
}

function showSummary(report) {
  const whole = report.stores[report.stores.length - 1];
  document.title = `${report.sentence} Lightcone`;
  fill(byId("source"), `Lightcone audit of ${report.source}`);
  fill(byId("verdict"), verdictMark(report.verdict, ""), ` ${report.sentence}`);
  showLevels(report);
  fill(byId("counts"),
    `${counted(whole.checked, "operation")} checked (${whole.pending} with no result), ` +
      `${whole.refused.toLocaleString("en")} refused, ` +
      `${report.leftOut.toLocaleString("en")} left out. Checker: ${report.checker}.`);
  fill(byId("lines"), report.lines.map((text) => html("li", {}, text)));
  fill(byId("undrawn"), report.undrawn.map((text) => html("pre", {}, text)));
  showCoverage(report.coverage);
  const undecided = new Set(report.stores.map((store) => store.undecided));
  const diagnostics = [...report.diagnostics, ...undecided];
  const omitted = report.diagnosticsOmitted;
  if (omitted > 0) diagnostics.push(`${counted(omitted, "more remark")}.`);
  fill(byId("diagnostics"), diagnostics.filter(Boolean).map((text) => html("li", {}, text)));

  const { timeline } = report;
  if (!timeline) return;
  byId("timeline-box").hidden = false;
  const marks = [...timeline.marks].sort((a, b) => a.time - b.time);
  fill(byId("marks"), marks.map((mark) => html("li", {}, describeMark(timeline, mark))));
}

function drawReplicaLife(timeline, marks, toPixel, y) {
  const signs = { start: "▶", stop: "■", cut: "□", gap: "gap" };
  const [bands, points] = [[], []];
  marks.forEach((mark, i) => {
    const x = toPixel(mark.time);
    const title = () => svg("title", {}, describeMark(timeline, mark));
    if (signs[mark.kind]) {
      const kind = mark.kind === "gap" ? "alarm" : "note";
      const place = { x: x - 4, y: y + 4, class: `${kind} halo` };
      points.push(svg("text", place, title(), signs[mark.kind]));
    }
    if (["stop", "cut", "gap"].includes(mark.kind)) return;
    const isEnd = (other) => mark.kind !== "left-out" && !["gap", "left-out"].includes(other.kind);
    const next = marks.slice(i + 1).find(isEnd);
    const width = Math.max(1, toPixel(next ? next.time : timeline.to) - x);
    const kind = mark.kind === "start" ? "follower" : mark.kind;
    const height = { follower: 2, candidate: 8 }[kind] || 16;
    bands.push(svg("rect", { class: kind, x, y: y - height / 2, width, height }, title()));
    const labels = { leader: [`leader, term ${mark.term}`, mark.term], "left-out": ["left out"] };
    const label = (labels[kind] || []).find((text) => text.length * 7 + 10 < width);
    if (label) points.push(svg("text", { x: x + 8, y: y + 4 }, label));
  });
  return [...bands, ...points];
}

/** With a box round the time that the scene covers. */
function drawTimeline(timeline, scene) {
  if (!timeline) return;
  const [left, rowHeight] = [70, 19];
  const element = byId("timeline");
  const right = element.getBoundingClientRect().width - 10;
  const length = Math.max(1, timeline.to - timeline.from);
  const toPixel = (time) => left + ((time - timeline.from) / length) * (right - left);
  const replicas = [...new Set(timeline.marks.map((mark) => mark.replica))].sort((a, b) => a - b);
  const height = replicas.length * rowHeight + 2;
  const rows = replicas.flatMap((replica, i) => {
    const y = (i + 0.5) * rowHeight + 1;
    const marks = timeline.marks.filter((mark) => mark.replica === replica);
    const name = svg("text", { x: 0, y: y + 4, class: "note" }, `replica ${replica}`);
    return [name, ...drawReplicaLife(timeline, marks, toPixel, y)];
  });
  const below = (x, anchor, text) =>
    svg("text", { x, y: height + 12, class: "note", "text-anchor": anchor }, text);
  const { from, to } = scene || { from: -1, to: -1 };
  const x = toPixel(from);
  const box = { class: "window", x, y: 1, width: Math.max(2, toPixel(to) - x), height };
  const key = timeline.omitted > 0
    ? `${counted(timeline.omitted, "later change")} not shown`
    : "▶ start · ■ stop · □ trace ends · ▬ candidate · ▯ drawn below";
  element.setAttribute("height", height + 16);
  fill(element, rows, from >= timeline.from ? svg("rect", box) : null,
    below(left, "start", "0 s"), below((left + right) / 2, "middle", key),
    below(right, "end", `${(length / 1e6).toFixed(length < 1e6 ? 3 : 1)} s`));
}

function describeOmissions(report, view, showsHeartbeats) {
  const { scene } = view;
  const whole = report.stores[report.stores.length - 1];
  const total = Math.max(whole.checked + whole.refused, scene.operations.length);
  const drawn = view.operations.length.toLocaleString("en");
  const sentences = [`Drawn: ${drawn} of ${counted(total, "operation")}`];
  if (scene.kind === "trace") {
    const events = [...view.xOf.keys()].filter((event) => event.lane.isReplica).length;
    sentences[0] += `, and ${events.toLocaleString("en")} of the replicas' ` +
      counted(report.events, "event");
  } else {
    sentences.push("A history file records no messages, so there are no arrows");
  }
  if (scene.evidence) {
    sentences.push("Everything that the evidence does not need is left out");
  } else {
    const folded = showsHeartbeats ? 0 : scene.events.filter((event) => event.heartbeat).length;
    const heartbeats = counted(folded + scene.heartbeatsOmitted, "heartbeat event");
    if (folded + scene.heartbeatsOmitted > 0) sentences.push(`Folded away: ${heartbeats}`);
    if (scene.eventsOmitted > 0) {
      sentences.push(`Left out within this stretch: ${counted(scene.eventsOmitted, "event")} ` +
        "of other clients and stores, or past the page's limit");
    }
    if (scene.operations.length < total) {
      sentences.push("To draw another part, run kv-audit --html with --key or --around");
    }
  }
  return `${sentences.join(". ")}.`;
}

function describeLegend(view) {
  const line = (kind) => svg("path", { class: kind, d: "M1 7H25" });
  const box = (attributes) => svg("rect", { x: 1, y: 1, width: 24, height: 12, ...attributes });
  const bar = (kind, rx) => svg("g", { class: `bar ${kind}` }, box({ rx }));
  const has = (name) => [...view.xOf.keys()].some((event) => event[name]);
  const entries = [
    [bar("", 6), "read"],
    [bar("writes", 1), "write"],
    view.operations.some(({ state }) => state === "watch" || state === "delivery") &&
      [bar("watches", 6), "a watch's reply, at its right end"],
    view.operations.some((operation) => !operation.end) && [bar("open", 1), "no result"],
    has("source") && [line("message"), "message"],
    has("election") && [line("election"), "election"],
    view.inferred.length > 0 && [line("inferred"), "order known from clocks"],
    [svg("path", { class: "points", d: "M13 2l5 5l-5 5l-5 -5z" }), "takes effect"],
    [box({ class: "past" }), "past"],
    [box({ class: "future" }), "future"],
  ];
  return entries
    .filter(Boolean)
    .map(([sample, name]) => html("span", {}, svg("svg", { width: 26, height: 14 }, sample), name));
}
