/* Draws the part of a view that the camera sees. Events and messages are many, so each kind of
 * them is one path. */
/* global byId, svg, fill, precedes, eventsOfOperation, spanOf, placePoints */
/* exported GUTTER, drawDiagram, findEventAt */

const GUTTER = 112; /* For the lanes' names. */
const CHARACTER_WIDTH = 6.7;
const PICK_RADIUS = 7;

function makeCanvas(view, camera) {
  const toPixel = (x) => Math.round((GUTTER + (x - camera.left) * camera.scale) * 10) / 10;
  return {
    view,
    toPixel,
    width: camera.width,
    isDense: camera.scale < 6,
    x: (event) => toPixel(view.xOf.get(event)),
    y: (event) => view.rowOf.get(event.lane).y,
    sees: (from, to) => to >= GUTTER && from <= camera.width,
    clamp: (x) => Math.max(GUTTER - 10, Math.min(camera.width + 10, x)),
  };
}

function shorten(text, length) {
  const characters = [...text];
  if (characters.length <= length) return text;
  return length < 3 ? "" : `${characters.slice(0, length - 1).join("")}…`;
}

function note(x, y, text, kind = "note") {
  return svg("text", { x, y, class: `${kind} halo` }, text);
}

/** The past ends at each lane's last event that the apex knows; the future begins likewise. */
function drawCones(canvas, apex) {
  const { view, clamp } = canvas;
  const edge = (pick, beyond) =>
    view.rows.map((row) => {
      const event = pick(row.events);
      const x = clamp(event ? canvas.x(event) : beyond);
      return `${x},${row.y - 12} ${x},${Math.max(row.y + 12, row.bottom - 14)}`;
    });
  const cone = (name, points, side) => {
    const [top, bottom] = [view.rows[0].y - 12, view.height - 20].map((y) => `${side},${y}`);
    return svg("polygon", { class: name, points: [top, ...points, bottom].join(" ") });
  };
  const last = (events) => events.filter((event) => precedes(event, apex)).pop();
  const first = (events) => events.find((event) => precedes(apex, event));
  return [
    cone("past", edge(last, -Infinity), clamp(-Infinity)),
    cone("future", edge(first, Infinity), clamp(Infinity)),
  ];
}

function drawLeading(canvas, row) {
  const spells = [];
  row.events.forEach((event, i) => {
    const before = row.events[i - 1];
    if (!event.leads) return;
    if (!before || before.leads !== event.leads) spells.push({ from: event });
    spells[spells.length - 1].to = event;
  });
  return spells.flatMap(({ from, to }) => {
    if (!canvas.sees(canvas.x(from), canvas.x(to))) return [];
    const [x, end] = [canvas.x(from) - 6, canvas.x(to) + 6].map(canvas.clamp);
    return [
      svg("rect", { class: "leader", x, y: row.y - 6, width: end - x, height: 12, rx: 6 }),
      note(Math.max(x, GUTTER + 4), row.y - 11, `leader, term ${from.leads}`),
    ];
  });
}

function drawLane(canvas, row) {
  const lines = { lane: "", down: "" };
  const notes = [];
  let [from, kind] = [GUTTER, "lane"];
  const drawTo = (x, next) => {
    lines[kind] += `M${canvas.clamp(from)} ${row.y}H${canvas.clamp(x)}`;
    [from, kind] = [x, next];
  };
  for (const event of canvas.view.scene.evidence ? [] : row.events) {
    if (!event.first && !event.last && kind === "lane") continue;
    const x = canvas.x(event);
    drawTo(x, event.last ? "down" : "lane");
    if (event.last) {
      const sign = event.text === "stop" ? "■ stop" : "□ trace ends";
      notes.push(note(x - 4, row.y + 19, sign));
    } else if (event.first && !event.counter.startsWith("1.")) {
      notes.push(note(x - 4, row.y - 11, "▶ restart"));
    }
  }
  drawTo(canvas.width, kind);
  const paths = Object.entries(lines).map(([name, d]) => svg("path", { class: name, d }));
  return [...paths, ...drawLeading(canvas, row), ...notes];
}

function link(canvas, from, to, hasHead) {
  const [x1, y1, x2] = [canvas.x(from), canvas.y(from), canvas.x(to)];
  const { y, barsTop } = canvas.view.rowOf.get(to.lane);
  const y2 = hasHead && !to.lane.isReplica ? Math.min(y, barsTop + 4) : y; /* Clear of the bar. */
  if (!canvas.sees(x1, x2)) return "";
  const angle = Math.atan2(y2 - y1, x2 - x1);
  const back = (length, turn) =>
    `${(x2 - length * Math.cos(angle + turn)).toFixed(1)} ` +
    (y2 - length * Math.sin(angle + turn)).toFixed(1);
  const head = `M${back(10, 0.3)}L${back(3, 0)}L${back(10, -0.3)}`;
  return `M${x1} ${y1}L${x2} ${y2}${hasHead && !canvas.isDense ? head : ""}`;
}

function drawMessages(canvas, stressed) {
  const { view } = canvas;
  const paths = { inferred: "", heartbeat: "", message: "", election: "", path: "" };
  for (const [from, to] of view.inferred) paths.inferred += link(canvas, from, to, false);
  for (const event of view.xOf.keys()) {
    if (!view.xOf.has(event.source)) continue;
    let kind = ["heartbeat", "election"].find((name) => event[name]) || "message";
    if (stressed.has(event) && stressed.has(event.source)) kind = "path";
    paths[kind] += link(canvas, event.source, event, true);
  }
  return Object.entries(paths).map(([name, d]) => svg("path", { class: name, d }));
}

function drawEvents(canvas) {
  let d = "";
  for (const event of canvas.view.xOf.keys()) {
    const x = canvas.x(event);
    if (canvas.sees(x, x)) d += `M${x} ${canvas.y(event)}h0`;
  }
  return svg("path", { class: "events", d });
}

function barTop(bar) {
  return bar.row.barsTop + bar.level * bar.row.barHeight;
}

/** The longest wording that fits. Digests and versions go first. */
function barLabel(bar, room) {
  const [{ label, request, result, state }] = bar.operations;
  const count = bar.operations.length;
  const noun = { watch: "watches", delivery: "deliveries" }[state];
  const kind = noun && bar.operations.every((each) => each.state === state) ? noun : "operations";
  if (count > 1) return [`${count} ${kind}`, `×${count}`, ""].find((own) => own.length <= room);
  if (state === "delivery") return shorten(`${label} ⇢ ${result}`.trim(), room);
  const brief = (text) => text.replace(/(#[0-9a-f]{4})[0-9a-f]{4}/g, "$1").replace(/^ok #/, "#");
  const briefResult = brief(result)
    .replace(/, position \d+(?=(, revision \d+)?$)/, "")
    .replace(/(, version \d+), revision \d+$/, "$1")
    .replace(/, revision (\d+)$/, " r$1")
    .replace(/, version \d{3,}(\d{6})$/, " v…$1")
    .replace(/, version /, " v");
  const wordings = [
    `${request} → ${result}`,
    `${brief(request)} → ${briefResult}`,
    `${brief(request).replace(/ = #\w{4}/, "")} → ${briefResult.replace(/#\w{4} v/, "v")}`,
  ].map((text) => `${label} ${text}`.trim());
  return wordings.find((text) => text.length <= room) || shorten(wordings[2], room);
}

function drawBar(canvas, bar, selected) {
  const [first] = bar.operations;
  const [from, to] = spanOf(canvas.view, first).map(canvas.toPixel);
  if (!canvas.sees(from, to)) return null;
  const { evidence } = canvas.view.scene;
  const classes = {
    bar: true,
    writes: bar.operations.some((operation) => !operation.reads),
    open: !first.end,
    watches: ["watch", "delivery"].includes(first.state),
    culprit: evidence && first.index < evidence.culprits,
    selected: bar.operations.includes(selected),
  };
  const [x, y, height] = [canvas.clamp(from), barTop(bar) + 1, bar.row.barHeight - 2];
  const width = Math.max(1, canvas.clamp(to) - x);
  const textX = Math.max(x, GUTTER) + 7;
  const room = height < 11 ? 0 : Math.floor((x + width - textX - 4) / CHARACTER_WIDTH);
  return svg(
    "g",
    {
      class: Object.keys(classes).filter((name) => classes[name]).join(" "),
      "data-operation": first.index,
    },
    svg("title", {}, barLabel(bar, Infinity)),
    svg("rect", { x, y, width, height, rx: classes.writes ? 1 : height / 2 }),
    room > 0 ? svg("text", { x: textX, y: y + height / 2 + 4 }, barLabel(bar, room)) : null
  );
}

/** A point in each operation's bar, where it takes effect in this order. */
function drawOrder(canvas, order) {
  const { view } = canvas;
  const spans = order.map((operation) => spanOf(view, operation));
  const points = placePoints(spans.map(([from, to], i) => [from, order[i].end ? to : view.extent]));
  if (!points || order.length < 2) return null;
  const spots = points.map((x, i) => `${canvas.toPixel(x)} ${barTop(view.barOf.get(order[i]))}`);
  const diamonds = spots.map((at) => `M${at}m0 -6l5 5l-5 5l-5 -5z`);
  return {
    line: svg("path", { class: "order", d: `M${spots.join("L")}` }),
    points: svg("path", { class: "points", d: diamonds.join("") }),
  };
}

/** A moment that this observer sees between one operation's end and another's start. */
function drawDivide(canvas, [before, after]) {
  const x = (canvas.x(before.end) + canvas.x(after.start)) / 2;
  const line = svg("path", { class: "divide", d: `M${x} 20V${canvas.view.height}` });
  const text = `${before.label} has ended, ${after.label} has not begun`;
  return [line, note(Math.max(GUTTER, x - 105), 15, text, "moment")];
}

function drawNames(view) {
  return [
    svg("rect", { class: "gutter", width: GUTTER - 4, height: view.height }),
    ...view.rows.map(({ lane, y }) =>
      svg(
        "text",
        { x: 12, y: y + 4, "font-weight": lane.isReplica ? 600 : 400, class: "name" },
        svg("title", {}, lane.name),
        shorten(lane.label, 14)
      )
    ),
  ];
}

/** `marks` is {selected, orders, divide}: what to draw on top of the run. */
function drawDiagram(view, camera, marks) {
  const canvas = makeCanvas(view, camera);
  const { selected } = marks;
  const isOperation = selected && selected.isOperation;
  const apex = isOperation ? selected.end || selected.start : selected;
  const stressed = isOperation ? eventsOfOperation(view.scene, selected) : [];
  if (selected && !isOperation) stressed.push(selected, selected.source, selected.target);
  const orders = marks.orders.map((order) => drawOrder(canvas, order)).filter(Boolean);
  byId("diagram").setAttribute("height", view.height);
  byId("drawing").classList.toggle("dense", canvas.isDense);
  fill(
    byId("drawing"),
    apex ? drawCones(canvas, apex) : [],
    view.rows.flatMap((row) => drawLane(canvas, row)),
    drawMessages(canvas, new Set(stressed)),
    orders.map(({ line }) => line),
    marks.divide ? drawDivide(canvas, marks.divide) : [],
    view.bars.map((bar) => drawBar(canvas, bar, selected)),
    drawEvents(canvas),
    orders.map(({ points }) => points),
    apex ? svg("circle", { class: "chosen", cx: canvas.x(apex), cy: canvas.y(apex), r: 7 }) : null,
    drawNames(view)
  );
}

function findEventAt(view, camera, x, y) {
  const canvas = makeCanvas(view, camera);
  let [nearest, least] = [null, PICK_RADIUS];
  for (const event of view.xOf.keys()) {
    const distance = Math.hypot(canvas.x(event) - x, canvas.y(event) - y);
    if (distance < least) [nearest, least] = [event, distance];
  }
  return nearest;
}
