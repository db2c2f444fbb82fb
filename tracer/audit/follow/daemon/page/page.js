/* Shows /verdict, and asks for it again every second. Strings only ever become text nodes, so no
 * key can be markup. Addresses are relative, so the page works under a proxy's prefix. */

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;
const LAG_SECONDS_WORTH_A_WARNING = 10;
const SPANS_SHOWN = 12;
const LEVELS = ["r1", "r2", "r3", "r3_whole"];
const SIGNS = { holds: "✓", violated: "✗", unknown: "?" };

let latest = JSON.parse(byId("data").textContent);
let chosenViolation = null;
let shownAlarms = "";

function byId(id) {
  return document.getElementById(id);
}

function html(name, className, ...children) {
  const element = document.createElement(name);
  element.className = className;
  element.append(...children);
  return element;
}

/* Leaves alone what has not changed, so that text can be selected. */
function fill(id, ...children) {
  const fresh = html("div", "", ...children);
  if (fresh.textContent !== byId(id).textContent) byId(id).replaceChildren(...fresh.childNodes);
}

function rowsOf(headings, rows) {
  const row = (name, cells) => html("tr", "", ...cells.map((cell) => html(name, "", cell)));
  return [row("th", headings), ...rows.map((cells) => row("td", cells))];
}

function number(count) {
  return count.toLocaleString("en");
}

function counted(count, noun) {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function time(when) {
  return when ? `${new Date(when).toISOString().slice(0, 19).replace("T", " ")} UTC` : "";
}

function mark(verdict, text = verdict) {
  return html("span", verdict, `${SIGNS[verdict]} ${text}`);
}

function address(path) {
  return location.origin + new URL(path, location.href).pathname; // Without a password.
}

function showBanner(look, headline, summary) {
  byId("banner").className = look;
  fill("headline", headline);
  fill("summary", summary);
  document.title = `${headline} · Lightcone auditor`;
}

function showVerdict() {
  const level = latest.required.toUpperCase().replace("_WHOLE", " across objects");
  const words = { holds: "holds", violated: "is violated", unknown: "is unknown" }[latest.verdict];
  const started = latest.trace.events > 0;
  const headline = started ? `${level} ${words}` : "No trace has come yet";
  showBanner(latest.verdict, `${SIGNS[latest.verdict]} ${headline}`, started ? latest.summary : "");
  const rule = latest.strict ? "judged strictly" : "judged as promised";
  fill("source", started ? `Lightcone cluster ${latest.trace.cluster}, ${rule}` : "Lightcone");
}

function showFigures() {
  const figure = (name, value, look) =>
    html("div", "", html("dt", "", name), html("dd", look, value));
  const isLate = latest.lag_seconds > LAG_SECONDS_WORTH_A_WARNING;
  const { violations, holes } = latest.raised;
  fill(
    "figures",
    figure("Operations audited", number(latest.operations), ""),
    figure("Lag", `${latest.lag_seconds.toFixed(1)} s`, isLate ? "unknown" : ""),
    figure("Trace that waits", `${number(Math.ceil(latest.lag_bytes / 1024))} KiB`, ""),
    figure("Silent replicas", latest.silent.join(", ") || "none", latest.silent[0] && "unknown"),
    figure("Violations raised", number(violations), violations > 0 ? "violated" : ""),
    figure("Holes raised", number(holes), holes > 0 ? "unknown" : ""),
    ...(latest.state_save_failed ? [figure("State", "not saved", "violated")] : [])
  );
}

/* The one that was clicked, or else the first that is raised. */
function violationToDraw() {
  const violations = latest.alarms.filter((alarm) => alarm.kind === "violation");
  const drawn =
    violations.find((alarm) => alarm.number === chosenViolation) ||
    violations.find((alarm) => !alarm.acknowledged);
  return drawn ? drawn.number : null;
}

function drawButton(alarm, drawn) {
  if (alarm.kind !== "violation") return "";
  const button = html("button", "", "Draw");
  button.setAttribute("aria-pressed", alarm.number === drawn);
  button.addEventListener("click", () => {
    chosenViolation = alarm.number;
    showAlarms();
  });
  return button;
}

function showAlarms() {
  const drawn = violationToDraw();
  const { raised, acknowledged, alarms } = latest;
  const state = JSON.stringify([drawn, raised, acknowledged]);
  if (state === shownAlarms) return;
  shownAlarms = state;
  byId("alarm-box").hidden = alarms.length === 0;
  byId("acknowledge").hidden = raised.violations + raised.holes === 0;
  const rows = alarms.map((alarm) => {
    const name = `${alarm.kind} ${alarm.number}`;
    return [
      alarm.acknowledged
        ? html("span", "quiet", `${name}, acknowledged`)
        : mark(alarm.kind === "hole" ? "unknown" : "violated", name),
      html("span", "", time(alarm.raised_at_ms)),
      alarm.summary,
      drawButton(alarm, drawn),
    ];
  });
  byId("alarms").replaceChildren(...rowsOf(["Alarm", "Raised", "What", ""], rows));
  const total = raised.violations + raised.holes + acknowledged.violations + acknowledged.holes;
  const unlisted = total - alarms.length;
  fill("unlisted", unlisted > 0 ? `Only the log has ${counted(unlisted, "more alarm")}.` : "");
  const drawing = byId("drawing");
  drawing.hidden = drawn === null;
  const source = address(`evidence/${drawn}`);
  if (drawn !== null && drawing.src !== source) drawing.src = source;
}

function showCoverage() {
  const stores = Object.entries(latest.stores).map(([name, store]) => [
    name,
    number(store.operations),
    ...LEVELS.map((level) => mark(store[level])),
  ]);
  fill("stores", ...rowsOf(["Store", "Operations", "R1", "R2", "R3", "R3 across keys"], stores));
  const streams = latest.streams.map((stream) => [
    String(stream.replica),
    latest.silent.includes(stream.replica) ? mark("unknown", "silent") : stream.ending,
    stream.cut ? `event ${stream.cut.incarnation}.${stream.cut.event}` : "",
    time(stream.time),
  ]);
  fill("streams", ...rowsOf(["Replica", "Its trace", "Audited up to", "At"], streams));
  const spans = latest.spans.slice(-SPANS_SHOWN).map((span) => [
    time(span.from),
    time(span.to),
    number(span.operations),
    mark(span.verdict),
  ]);
  fill("spans", ...rowsOf(["Span from", "To", "Operations", "Verdict"], spans));
  fill("remarks", ...[...latest.reasons, ...latest.notes].map((text) => html("li", "", text)));
}

function show() {
  showVerdict();
  showFigures();
  showAlarms();
  showCoverage();
}

/* A page that stayed green after its auditor had died would mislead. */
async function refresh() {
  try {
    const response = await fetch(address("verdict"), { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(await response.text());
    latest = await response.json();
    show();
  } catch (error) {
    showBanner("", "The auditor does not answer", `What follows is old. (${error.message})`);
  }
  setTimeout(refresh, REFRESH_MS);
}

/* It names the alarms on the screen, so that one raised this moment stays. */
async function acknowledge(event) {
  event.preventDefault();
  const last = (kind) => latest.raised[kind] + latest.acknowledged[kind];
  const token = byId("token");
  const headers = token.value === "" ? {} : { Authorization: `Bearer ${token.value}` };
  try {
    const path = `acknowledge/${last("violations")}/${last("holes")}`;
    const response = await fetch(address(path), { method: "POST", headers });
    fill("refusal", response.ok ? "" : await response.text());
    token.hidden = response.ok;
  } catch (error) {
    fill("refusal", error.message);
  }
  token.value = "";
}

byId("acknowledge").addEventListener("submit", acknowledge);
show();
setTimeout(refresh, REFRESH_MS);
