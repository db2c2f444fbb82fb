/* The panel that describes what is selected. */
/* global html, button, counted, precedes */
/* exported describeSelection, operationButton, linearizationOf */

const OPERATIONS_LISTED_MAX = 12;
const CLOCK_HEADINGS = {
  trace: "Its clock, as incarnation.event",
  clocks: "Its clock, as the last of each process's events in the file that it follows",
  lines: "The file has no clocks.",
};

function facts(rows) {
  const row = ([name, ...value]) => html("tr", {}, html("th", {}, name), html("td", {}, ...value));
  return html("table", {}, rows.filter(Boolean).map(row));
}

function operationButton(operation, select) {
  return button(
    { class: "operation" },
    () => select(operation),
    operation.label ? html("b", {}, `${operation.label} `) : null,
    html("code", {}, `${operation.request} → ${operation.result}`)
  );
}

function listOperations(heading, operations, select) {
  if (operations.length === 0) return [];
  const more = operations.length - OPERATIONS_LISTED_MAX;
  return [
    html("p", { class: "quiet" }, heading),
    ...operations.slice(0, OPERATIONS_LISTED_MAX).map((own) => operationButton(own, select)),
    more > 0 ? html("p", { class: "quiet" }, `and ${more} more; n and p step through them`) : null,
  ];
}

/** The operations shown that are on the same object, in the order that the audit found. */
function linearizationOf(view, operation) {
  return view.operations
    .filter((other) => other.ordinal && other.object === operation.object)
    .sort((a, b) => a.ordinal - b.ordinal);
}

function describePlace(report, view, operation, select) {
  const { linearization } = operation;
  if (["watch", "delivery"].includes(operation.state)) return ["none: a watch need not be fresh"];
  if (!operation.ordinal && operation.weaker && operation.state === "completed" && linearization) {
    return ["none: it was held only to its own promise"];
  }
  if (!operation.ordinal) return [linearization ? "none: it took no effect" : "none was found"];
  const scope = {
    r1: "an order that suits some observer",
    r3: "its object's order, for every observer",
    r3_whole: "the order for every observer",
  }[linearization];
  const order = linearizationOf(view, operation);
  const step = (name, by) => {
    const other = order[order.indexOf(operation) + by];
    return other ? button({}, () => select(other), name) : null;
  };
  const within = report.checker === "streaming" ? ", within this stretch of the run" : "";
  const place = `number ${operation.ordinal.toLocaleString("en")} in ${scope}${within}`;
  return [html("div", {}, place), step("← earlier", -1), step("later →", 1)];
}

function describeOperation(report, view, operation, select) {
  const { scene } = view;
  const replicas = (axes) => axes.map((axis) => scene.lanes[axis].name).join(", ");
  const unheard = view.operations.filter(
    ({ start }) => operation.end && start && !precedes(start, operation.end)
  );
  const companions = view.barOf.get(operation).operations.filter((other) => other !== operation);
  const labels = unheard.map((other) => other.label).join(" ");
  const noun = operation.state === "delivery" ? "Delivery" : "Operation";
  return [
    html("h2", {}, `${operation.label} ${noun} ${operation.number}`.trim()),
    facts([
      ["Request", html("code", {}, operation.request)],
      ["Result", html("code", {}, operation.result)],
      operation.version && ["Version", html("code", {}, operation.version)],
      scene.kind === "trace" && ["Store", operation.store],
      operation.weaker && ["Asked for", operation.weaker],
      operation.quorum && ["Answered by", replicas([operation.answerer])],
      operation.quorum && ["Quorum", replicas(operation.quorum)],
      ["Linearization", ...describePlace(report, view, operation, select)],
      scene.evidence && labels && ["Not heard of", labels],
    ]),
    html("p", { class: "quiet" }, `${operation.origin}.`),
    operation.quorum
      ? html("p", { class: "quiet" }, "Its quorum is the replicas on a path from start to end.")
      : null,
    ...listOperations("In the same frames", companions, select),
  ];
}

function describeEvent(view, event, select) {
  const { scene } = view;
  const others = [...view.xOf.keys()].filter((other) => other !== event);
  const past = others.filter((other) => precedes(other, event)).length;
  const future = others.filter((other) => precedes(event, other)).length;
  const clock = event.clockTexts.map((counter, axis) => [
    scene.lanes[axis].name,
    html("code", {}, counter),
  ]);
  const partner = [event.source, event.target].find((other) => view.xOf.has(other));
  const direction = event.source ? "← its send" : "its receive →";
  const operations = event.operations.filter((operation) => view.barOf.has(operation));
  return [
    html("h2", {}, `Event ${event.counter} of ${event.lane.name}`),
    event.text ? html("p", {}, event.heartbeat ? `${event.text} (heartbeat)` : event.text) : null,
    partner ? button({}, () => select(partner), direction) : null,
    facts([
      ["Past (shaded)", counted(past, "event")],
      ["Future (hatched)", counted(future, "event")],
      ["Neither", counted(others.length - past - future, "event")],
    ]),
    html("p", { class: "quiet" }, CLOCK_HEADINGS[scene.kind]),
    scene.kind === "lines" ? null : html("div", { id: "clock" }, facts(clock)),
    ...listOperations("Begins or ends here", operations, select),
  ];
}

function describeSelection(report, view, selected, select) {
  if (selected && selected.isOperation) return describeOperation(report, view, selected, select);
  if (selected) return describeEvent(view, selected, select);
  if (view.scene.evidence) return [];
  const order =
    view.scene.kind === "lines"
      ? "The file has no clocks, so left to right is the order of its lines."
      : "Left to right is causal order, not time. Events that are in neither each other's past " +
        "nor future come in different orders for different observers.";
  return [
    html("h2", {}, "Nothing is selected"),
    html("p", {}, "Select a bar for an operation's result and its place in the linearization."),
    html("p", {}, "Select a dot for an event's clock, its causal past and its future."),
    html("p", { class: "quiet" }, order),
  ];
}
