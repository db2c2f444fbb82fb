/* What the diagram shows of a scene under the filters: its rows, bars and links. */
/* global precedes, eventsOnPaths, eventsOfOperation, findCauses, layOut */
/* exported makeView, spanOf */

const TOP_MARGIN = 24;
const REPLICA_HEIGHT = 52;
const BAR_HEIGHT = 22;
const BAR_HEIGHT_MIN = 5;
const STACK_HEIGHT = 70; /* Bars that overlap on one lane get thinner to fit in this. */

function chooseEvents(scene, operations, filter) {
  if (!scene.evidence && filter.key === null && filter.client === null) {
    const isShown = (event) =>
      event.lane.isReplica
        ? filter.heartbeats || !event.heartbeat || event.first || event.last
        : event.operations.length > 0 || event.source || event.target;
    return new Set(scene.events.filter(isShown));
  }
  const events = operations.flatMap((operation) => eventsOfOperation(scene, operation));
  for (const link of scene.evidence ? scene.evidence.links : []) {
    if (link.kind !== "precedes") continue;
    events.push(...eventsOnPaths(scene, operations[link.before].end, operations[link.after].start));
  }
  if (!scene.evidence) events.push(...scene.events.filter((event) => event.first || event.last));
  return new Set(events);
}

/** Order that the clocks show and that no drawn message explains. */
function inferLinks(view) {
  const links = [];
  for (const [event, causes] of view.causes) {
    for (const cause of causes) {
      const isImplied = causes.some((other) => other !== cause && precedes(cause, other));
      if (cause !== event.source && !isImplied) links.push([cause, event]);
    }
  }
  return links;
}

/** Where an operation begins and ends. One with no response has no true end. */
function spanOf(view, operation) {
  const from = operation.start ? view.xOf.get(operation.start) : 0;
  if (operation.end) return [from, view.xOf.get(operation.end)];
  const lasts = view.scene.evidence && operation.state !== "refused";
  return [from, lasts ? view.extent : from + view.barLength];
}

/** Operations that went out in one frame and came back in one share a bar. */
function stackBars(view, row) {
  const bars = new Map();
  for (const operation of view.operations.filter((own) => own.lane === row.lane)) {
    const name = view.scene.evidence ? operation.index : spanOf(view, operation).join();
    if (!bars.has(name)) bars.set(name, { operations: [], row });
    bars.get(name).operations.push(operation);
    view.barOf.set(operation, bars.get(name));
  }
  const span = (bar) => spanOf(view, bar.operations[0]);
  const levels = [];
  for (const bar of [...bars.values()].sort((a, b) => span(a)[0] - span(b)[0])) {
    const [first] = bar.operations;
    const isFree = (last) =>
      view.scene.evidence
        ? last.operations[0].end && first.start && precedes(last.operations[0].end, first.start)
        : span(last)[1] < span(bar)[0];
    bar.level = levels.findIndex(isFree);
    if (bar.level < 0) bar.level = levels.length;
    levels[bar.level] = bar;
    view.bars.push(bar);
  }
  return levels.length;
}

function placeRows(view) {
  let top = TOP_MARGIN;
  const padding = view.rows.length <= 8 ? 30 : 12;
  for (const row of view.rows) {
    const levels = stackBars(view, row);
    const thinned = Math.max(BAR_HEIGHT_MIN, Math.min(BAR_HEIGHT, STACK_HEIGHT / levels));
    row.barHeight = view.scene.evidence ? BAR_HEIGHT : thinned;
    row.top = top;
    row.y = top + (row.lane.isReplica ? REPLICA_HEIGHT : BAR_HEIGHT + padding) / 2;
    /* A stack hangs below the lane's line, clear of its events. */
    row.barsTop = levels > 1 ? row.y + 5 : row.y - BAR_HEIGHT / 2;
    top = levels > 1 ? row.barsTop + levels * row.barHeight : 2 * row.y - top;
    row.bottom = top;
  }
  view.height = top + 12;
}

/** `filter` is {key, client, heartbeats}, where null lets every key or client through. */
function makeView(scene, filter) {
  const operations = scene.operations.filter(
    (operation) =>
      (filter.key === null || operation.keys.some((key) => key.id === filter.key)) &&
      (filter.client === null || operation.lane.index === filter.client)
  );
  const shown = chooseEvents(scene, operations, filter);
  const rows = scene.lanes
    .map((lane) => ({ lane, events: lane.events.filter((event) => shown.has(event)) }))
    .filter(
      ({ lane, events }) =>
        lane.isReplica || events.length > 0 || operations.some((own) => own.lane === lane)
    );
  const view = { scene, operations, rows, causes: findCauses(rows), bars: [], barOf: new Map() };
  view.rowOf = new Map(rows.map((row) => [row.lane, row]));
  view.barLength = scene.evidence ? 8 : 5;
  const infers = scene.kind === "clocks" || (scene.kind === "trace" && scene.evidence);
  view.inferred = infers ? inferLinks(view) : [];

  const observers = scene.evidence ? scene.evidence.observers : [];
  view.layouts = observers.map(({ events }) => layOut(view, events.map((i) => scene.events[i])));
  if (observers.length === 0) view.layouts.push(layOut(view, []));
  view.xOf = view.layouts[0];
  view.extent = 1;
  for (const layout of view.layouts) {
    for (const x of layout.values()) view.extent = Math.max(view.extent, x);
    for (const { start, end } of operations) {
      if (!end) view.extent = Math.max(view.extent, (layout.get(start) || 0) + view.barLength);
    }
  }
  placeRows(view);
  return view;
}
