/* What the verdict covers: the spans, the holes between them, and the cut at the end. */
/* global byId, html, svg, fill, counted, verdictMark */
/* exported showCoverage */

function describeTime(microseconds) {
  const date = new Date(microseconds / 1000);
  if (Number.isNaN(date.getTime())) return "an unknown time";
  return `${date.toISOString().replace("T", " ").slice(0, -1)} UTC`;
}

function describeSpan(span) {
  const start = span.midLife ? ", from a state that is taken as given" : "";
  return `${describeTime(span.from)} to ${describeTime(span.to)}: ` +
    `${counted(span.operations, "operation")}${start}`;
}

/** Times are the replicas' wall clocks. A hole is marked where it begins. */
function drawSpans({ spans, holes }) {
  const from = Math.min(...spans.map((span) => span.from));
  const length = Math.max(1, ...spans.map((span) => span.to - from));
  const percent = (time) => Math.max(0, Math.min(99.5, (100 * (time - from)) / length));
  const bar = (span) => {
    const width = Math.max(0.5, percent(span.to) - percent(span.from));
    const box = { x: `${percent(span.from)}%`, y: 4, width: `${width}%`, height: 8 };
    return svg("rect", { class: span.verdict, ...box },
      svg("title", {}, `${span.verdict}: ${describeSpan(span)}`));
  };
  const mark = (hole) =>
    svg("rect", { class: "hole", x: `${percent(hole.time)}%`, y: 0, width: 7, height: 16 },
      svg("title", {}, hole.text));
  fill(byId("spans"), spans.map(bar), holes.map(mark));
}

function showCoverage(coverage) {
  if (!coverage || coverage.spans.length + coverage.holes.length === 0) return;
  const spans = counted(coverage.spans.length + coverage.spansOmitted, "span");
  const holes = counted(coverage.holes.length + coverage.holesOmitted, "hole");
  byId("coverage").hidden = false;
  byId("coverage-details").open = coverage.holes.length > 0;
  fill(byId("coverage-summary"),
    `Coverage: ${coverage.complete ? "the whole run" : "not the whole run"}, ` +
      `in ${spans} with ${holes}.`);
  drawSpans(coverage);
  const item = (...children) => html("li", {}, ...children);
  const entries = [
    ...coverage.spans.map((span) =>
      [span.from, item(verdictMark(span.verdict, span.verdict), ` ${describeSpan(span)}.`)]),
    ...coverage.holes.map((hole) => [hole.time, item(html("b", {}, "Hole: "), hole.text)]),
  ].sort((a, b) => a[0] - b[0]);
  const omitted = coverage.spansOmitted + coverage.holesOmitted;
  fill(byId("coverage-list"), omitted > 0 ? item("The oldest are not listed.") : null,
    entries.map((entry) => entry[1]), coverage.cut.map((text) => item(text)));
}
