/* The explanation beside a violation, and what each frame of reference makes of it. */
/* global html, verdictMark, counted, precedes, operationButton */
/* exported describeEvidence, describeFrame, frameName, frameMarks */

const ORDERINGS_NAMED_MAX = 3;

function describeEvidence(scene, select) {
  const { evidence, operations } = scene;
  if (!evidence) return [];
  const buttons = operations.map((operation) => operationButton(operation, select));
  const context = buttons.splice(evidence.culprits);
  const hidden = evidence.operations - operations.length;
  const why = evidence.why.replace("the observer below", `observer ${frameName(0)}`);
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

function frameName(index) {
  return String.fromCharCode("A".charCodeAt(0) + index);
}

function endsBefore(scene, frame, before, after) {
  const at = (event) => frame.events.findIndex((i) => scene.events[i] === event);
  return Boolean(before.end && after.start) && at(before.end) < at(after.start);
}

/** The pairs that this frame sees one after the other, and that the evidence turns on. */
function tellingPairs(scene, frame) {
  const { operations, evidence } = scene;
  const pairs = evidence.links
    .filter((link) => link.kind !== "rank")
    .map((link) => [operations[link.before], operations[link.after]]);
  const isSeen = ([before, after]) => endsBefore(scene, frame, before, after);
  if (pairs.some(isSeen)) return pairs.filter(isSeen);
  const isChoice = ([before, after]) => !precedes(before.end, after.start);
  const among = frame.verdict === "violated" ? operations : operations.slice(0, evidence.culprits);
  return among.flatMap((a) => among.map((b) => [a, b])).filter(isSeen).filter(isChoice);
}

/** What the diagram draws for a frame: each object's order, and the moments that force it. */
function frameMarks(scene, frame) {
  const order = frame.order.map((i) => scene.operations[i]);
  const objects = [...new Set(order.map((operation) => operation.object))];
  return {
    orders: objects.map((object) => order.filter((operation) => operation.object === object)),
    divide: tellingPairs(scene, frame)[0],
  };
}

/** Names a frame that would reject this one's linearization. */
function describeDissent(scene, order) {
  for (const [index, other] of scene.evidence.frames.entries()) {
    const isAgainst = ([before, after]) =>
      order.includes(after) && order.indexOf(after) < order.indexOf(before);
    const pair = tellingPairs(scene, other).find(isAgainst);
    if (!pair) continue;
    const [before, after] = pair.map((operation) => operation.tag);
    return ` Observer ${frameName(index)} rejects it: there ${before} ends before ${after} begins.`;
  }
  return "";
}

function describeFrame(scene, index) {
  const frame = scene.evidence.frames[index];
  const pairs = tellingPairs(scene, frame).slice(0, ORDERINGS_NAMED_MAX);
  const seen = pairs.map(([before, after]) => `${before.tag} end before ${after.tag} begins`);
  const order = frame.order.map((i) => scene.operations[i]);
  const sight = seen.join(", and ") || "the events in the order drawn";
  const isForced = pairs.length > 0 && pairs.every(([a, b]) => precedes(a.end, b.start));
  const who = isForced ? "Every observer" : `Observer ${frameName(index)}`;
  const opening = scene.kind === "lines"
    ? "With no clocks, the order of the file's lines is the only frame."
    : `${who} sees ${sight}.`;
  const outcome = {
    holds: `Linearizable here, as ${order.map((operation) => operation.tag).join(" → ")}.`,
    violated: "No linearization exists in this frame.",
    unknown: "The search for a linearization gave up.",
  }[frame.verdict];
  return [
    `${opening} `,
    html("b", {}, verdictMark(frame.verdict, outcome)),
    scene.evidence.level.startsWith("r3") ? describeDissent(scene, order) : null,
  ];
}
