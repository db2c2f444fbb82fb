/* The explanation beside a violation, and what each observer makes of it. */
/* global html, verdictMark, counted, precedes, operationButton */
/* exported describeEvidence, describeObserver, observerName, observerMarks */

const ORDERINGS_NAMED_MAX = 3;

function describeEvidence(scene, select) {
  const { evidence, operations } = scene;
  if (!evidence) return [];
  const buttons = operations.map((operation) => operationButton(operation, select));
  const context = buttons.splice(evidence.culprits);
  const hidden = evidence.operations - operations.length;
  const why = evidence.why.replace("the observer below", `observer ${observerName(0)}`);
  const reasons = why.replace(/\. (?=\[\d+\] (must|asked)|No order can)/g, ".\n").split("\n");
  const quiet = (text) => html("p", { class: "quiet" }, text);
  return [
    html("h2", {}, scene.title),
    ...buttons,
    context.length > 0 ? quiet("With what they may have seen:") : null,
    ...context,
    hidden > 0 ? quiet(`${counted(hidden, "more operation")}: see kv-audit --json.`) : null,
    ...reasons.map((reason) => html("p", {}, reason)),
    html("p", {}, html("b", {}, evidence.meaning)),
    evidence.minimal ? null : quiet("A smaller example may exist."),
  ];
}

function observerName(index) {
  return String.fromCharCode("A".charCodeAt(0) + index);
}

function endsBefore(scene, observer, before, after) {
  const at = (event) => observer.events.findIndex((i) => scene.events[i] === event);
  return Boolean(before.end && after.start) && at(before.end) < at(after.start);
}

/** The pairs that this observer sees one after the other, and that the evidence turns on. */
function tellingPairs(scene, observer) {
  const { operations, evidence } = scene;
  const pairs = evidence.links
    .filter((link) => link.kind !== "rank")
    .map((link) => [operations[link.before], operations[link.after]]);
  const isSeen = ([before, after]) => endsBefore(scene, observer, before, after);
  if (pairs.some(isSeen)) return pairs.filter(isSeen);
  const isChoice = ([before, after]) => !precedes(before.end, after.start);
  const among =
    observer.verdict === "violated" ? operations : operations.slice(0, evidence.culprits);
  return among.flatMap((a) => among.map((b) => [a, b])).filter(isSeen).filter(isChoice);
}

/** What the diagram draws for an observer: each object's order, and the moments that force it. */
function observerMarks(scene, observer) {
  const order = observer.order.map((i) => scene.operations[i]);
  const objects = [...new Set(order.map((operation) => operation.object))];
  return {
    orders: objects.map((object) => order.filter((operation) => operation.object === object)),
    divide: tellingPairs(scene, observer)[0],
  };
}

/** Names an observer that would reject this one's linearization. */
function describeDissent(scene, order) {
  for (const [index, other] of scene.evidence.observers.entries()) {
    const isAgainst = ([before, after]) =>
      order.includes(after) && order.indexOf(after) < order.indexOf(before);
    const pair = tellingPairs(scene, other).find(isAgainst);
    if (!pair) continue;
    const [before, after] = pair.map((operation) => operation.label);
    const name = observerName(index);
    return ` Observer ${name} rejects it: there ${before} ends before ${after} begins.`;
  }
  return "";
}

function describeObserver(scene, index) {
  const observer = scene.evidence.observers[index];
  const pairs = tellingPairs(scene, observer).slice(0, ORDERINGS_NAMED_MAX);
  const seen = pairs.map(([before, after]) => `${before.label} end before ${after.label} begins`);
  const order = observer.order.map((i) => scene.operations[i]);
  const sight = seen.join(", and ") || "the events in the order drawn";
  const isForced = pairs.length > 0 && pairs.every(([a, b]) => precedes(a.end, b.start));
  const who = isForced ? "Every observer" : `Observer ${observerName(index)}`;
  const opening = scene.kind === "lines"
    ? "With no clocks, the order of the file's lines is the only frame."
    : `${who} sees ${sight}.`;
  const outcome = {
    holds: `Linearizable here, as ${order.map((operation) => operation.label).join(" → ")}.`,
    violated: "No linearization exists in this frame.",
    unknown: "The search for a linearization gave up.",
  }[observer.verdict];
  return [
    `${opening} `,
    html("b", {}, verdictMark(observer.verdict, outcome)),
    scene.evidence.level.startsWith("r3") ? describeDissent(scene, order) : null,
  ];
}
