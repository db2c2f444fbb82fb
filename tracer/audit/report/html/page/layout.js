/* Gives each event a place from left to right. No wall clock is used: an event only stands to the
 * right of all that it follows, so a layout is itself what one observer sees. */
/* global precedes */
/* exported findCauses, layOut, placePoints */

const STEP_ON_LANE = 0.5;
const STEP_ACROSS_LANES = 1;
const OBSERVED_STEP = 1.2;
const STEP_AT_RESTART = 4; /* Room for the labels. */

/** For each event of the rows, the events of other rows that it is the first of its row to know. */
function findCauses(rows) {
  const causes = new Map();
  for (const row of rows) {
    const known = rows.map(() => 0);
    for (const event of row.events) {
      const latest = [];
      rows.forEach(({ events }, i) => {
        const before = known[i];
        if (events === row.events) return;
        while (known[i] < events.length && precedes(events[known[i]], event)) known[i]++;
        if (known[i] > before) latest.push(events[known[i] - 1]);
      });
      causes.set(event, latest);
    }
  }
  return causes;
}

/** Sorts the nodes so that edges go forward. Untrue client tags can make a cycle, which is cut. */
function sortNodes(nodes) {
  const sorted = nodes.filter((node) => node.waiting === 0);
  for (let next = 0; next < nodes.length; next++) {
    if (next === sorted.length) {
      sorted.push(nodes.find((node) => node.waiting > 0));
      sorted[next].waiting = 0;
    }
    for (const [after] of sorted[next].edges) {
      if (--after.waiting === 0) sorted.push(after);
    }
  }
  return sorted;
}

/** A Map from each event to its x. `ordered` lists events that must come in that order. */
function layOut(view, ordered) {
  const nodes = new Map();
  for (const event of view.causes.keys()) nodes.set(event, { event, x: 0, edges: [], waiting: 0 });
  const join = (before, after, step) => {
    nodes.get(before).edges.push([nodes.get(after), step]);
    nodes.get(after).waiting++;
  };
  const chain = (events, stepAfter) =>
    events.slice(1).forEach((next, i) => join(events[i], next, stepAfter(events[i])));
  const stepOnLane = (event) => {
    if (event.first || event.last) return STEP_AT_RESTART;
    const hasStub = view.scene.kind !== "trace" && event.operations.some(({ end }) => !end);
    return STEP_ON_LANE + (hasStub ? view.barLength : 0);
  };
  for (const row of view.rows) chain(row.events, stepOnLane);
  chain(ordered, () => OBSERVED_STEP);
  for (const [event, causes] of view.causes) {
    for (const cause of causes) join(cause, event, STEP_ACROSS_LANES);
  }
  for (const { start, end } of view.operations) {
    if (start && end) join(start, end, view.barLength);
  }

  const sorted = sortNodes([...nodes.values()]);
  for (const node of sorted) {
    for (const [after, step] of node.edges) after.x = Math.max(after.x, node.x + step);
  }
  /* What waits for nothing goes as late as it can, which keeps its arrow short. */
  for (const node of sorted.reverse()) {
    const { event } = node;
    const ends = event.operations.some((operation) => operation.end === event);
    if (node.edges.length === 0 || event.source || event.last || ends) continue;
    node.x = Math.max(node.x, Math.min(...node.edges.map(([after, step]) => after.x - step)));
  }
  return new Map(sorted.map((node) => [node.event, node.x]));
}

/** A rising point within each of the [from, to] intervals, or null if they allow none. */
function placePoints(intervals) {
  for (const gap of [1, 0.2, 0.01, 0]) {
    let [low, high] = [-Infinity, Infinity];
    const lows = intervals.map(([from]) => (low = Math.max(low + gap, from)));
    const highs = [...intervals].reverse().map(([, to]) => (high = Math.min(high - gap, to)));
    highs.reverse();
    if (lows.every((own, i) => own <= highs[i])) return lows.map((own, i) => (own + highs[i]) / 2);
  }
  return null;
}
