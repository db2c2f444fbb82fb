/* A scene as scene_json.c writes it, and the causal order of its events. */
/* exported readScene, precedes, eventsOnPaths, eventsOfOperation */

/** "2.5120" is event 5120 of incarnation 2. */
function parseCounter(text) {
  const [high, low] = text.split(".");
  return low === undefined ? BigInt(high) : (BigInt(high) << BigInt(64)) + BigInt(low);
}

function parseClock(text) {
  return text.split(" ").map(parseCounter);
}

/** `firsts` has, for each axis, the first counter there to know of the event, or 0. */
function readEvent(raw, kind, lanes) {
  const event = { ...raw, lane: lanes[raw.lane], clock: parseClock(raw.clock), operations: [] };
  event.clockTexts = raw.clock.split(" ");
  event.counter = raw.counter || event.clockTexts[raw.lane];
  event.order = parseCounter(event.counter);
  const axis = kind === "lines" ? 0 : raw.lane;
  event.firsts = raw.firsts
    ? parseClock(raw.firsts)
    : event.clock.map((counter, i) => (i === axis ? counter : 0));
  return event;
}

/** Whoever knows of an event knows of those before it on its lane. */
function orderLane(lane) {
  const events = lane.events.sort((a, b) => (a.order < b.order ? -1 : 1));
  for (let i = events.length - 2; i >= 0; i--) {
    const own = events[i].firsts;
    events[i + 1].firsts.forEach((later, axis) => {
      if (later > 0 && !(own[axis] > 0 && own[axis] <= later)) own[axis] = later;
    });
  }
}

/** A history file's keys and values are JSON text, in which < > and & read better unescaped. */
function readable(text, kind) {
  const plain = { "\\u003c": "<", "\\u003e": ">", "\\u0026": "&" };
  return kind === "trace" ? text : text.replace(/\\(u00..|.)/g, (own) => plain[own] || own);
}

function nameLane(name, isReplica, kind) {
  if (isReplica) return { name: `replica ${name}`, label: `replica ${name}` };
  if (name.startsWith("(")) return { name, label: "earlier" };
  if (kind === "trace") return { name: `client ${name}`, label: `client ${name.slice(0, 6)}` };
  return { name: `process ${name}`, label: name.length <= 6 ? `process ${name}` : name };
}

function readScene(raw, kind) {
  const lanes = raw.lanes.map((name, index) => {
    const isReplica = index < raw.replicas;
    return { ...nameLane(name, isReplica, kind), index, isReplica, events: [] };
  });
  const events = raw.events.map((event) => readEvent(event, kind, lanes));
  for (const event of events) {
    event.lane.events.push(event);
    event.source = events[event.source];
    if (event.source) event.source.target = event;
  }
  lanes.forEach(orderLane);
  const operations = raw.operations.map((own, index) => {
    const operation = { ...own, index, lane: lanes[own.lane], isOperation: true };
    operation.request = readable(own.request, kind);
    operation.result = readable(own.result, kind);
    operation.keys = own.keys.map(({ id, text }) => ({ id, text: readable(text, kind) }));
    operation.start = events[own.start];
    operation.end = events[own.end];
    operation.label = raw.evidence ? `[${index + 1}]` : "";
    for (const event of [operation.start, operation.end]) {
      if (event) event.operations.push(operation);
    }
    return operation;
  });
  return { ...raw, kind, lanes, events, operations };
}

/** Whether b is a, or follows it. */
function precedes(a, b) {
  if (a.lane === b.lane) return a.order <= b.order;
  return a.firsts.some((first, axis) => first > 0 && first <= b.clock[axis]);
}

/** How many events at the start of a list pass a test that only a prefix passes. */
function prefixLength(events, passes) {
  let low = 0;
  for (let high = events.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (passes(events[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The messages by which each lane first heard of `from`, and last spoke towards `to`. */
function eventsOnPaths(scene, from, to) {
  const found = [from, to].filter(Boolean);
  if (found.length < 2 || scene.kind !== "trace") return found;
  for (const { events } of scene.lanes) {
    const first = events[prefixLength(events, (event) => !precedes(from, event))];
    const last = events[prefixLength(events, (event) => precedes(event, to)) - 1];
    if (!first || !last || first.order > last.order) continue;
    found.push(first, last);
    if (first.source && precedes(from, first.source)) found.push(first.source);
    if (last.target && precedes(last.target, to)) found.push(last.target);
  }
  return found;
}

/** Its request and reply, and the messages between replicas that served it. */
function eventsOfOperation(scene, operation) {
  const { start, end } = operation;
  const entry = start && !start.lane.isReplica && start.target;
  const isOwn = (event) => event.lane.isReplica || event.lane === operation.lane;
  const withOwnPeer = (event) => isOwn(event) && isOwn(event.source || event.target || event);
  return [start, end, entry, ...eventsOnPaths(scene, start, end).filter(withOwnPeer)].filter(
    Boolean
  );
}
