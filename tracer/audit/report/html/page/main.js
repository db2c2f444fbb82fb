/* The page's state, and the controls that change it. */
/* global byId, html, button, fill, verdictMark, readScene, makeView, spanOf, GUTTER, drawDiagram,
   findEventAt, describeSelection, linearizationOf, describeEvidence, describeObserver,
   observerName, observerMarks, showSummary, drawTimeline, describeOmissions, describeLegend */

const MARGIN = 24; /* Pixels beyond the first and last events. */
const SCALE_OPENING = 26; /* Pixels for each step of the layout. */
const SCALE_MAX = 240;
const ZOOM_STEP = 1.5;
const DRAG_MIN = 4;
const OBSERVER_CHANGE_MS = 600;

const report = JSON.parse(byId("data").textContent);
const camera = { left: 0, scale: 1, width: 0 };
const state = { scene: null, view: null, selected: null, observer: 0, animation: 0 };

function observersOf(scene) {
  return scene.evidence ? scene.evidence.observers : [];
}

function fittingScale() {
  return Math.min(SCALE_MAX, Math.max(1, camera.width - GUTTER - 2 * MARGIN) / state.view.extent);
}

function visibleLength() {
  return (camera.width - GUTTER) / camera.scale;
}

function panLimits() {
  const least = -MARGIN / camera.scale;
  return [least, Math.max(least, state.view.extent - least - visibleLength())];
}

function draw() {
  const { scene, view, selected } = state;
  camera.width = byId("diagram").getBoundingClientRect().width;
  camera.scale = Math.max(fittingScale(), Math.min(SCALE_MAX, camera.scale));
  const [least, most] = panLimits();
  camera.left = Math.max(least, Math.min(most, camera.left));
  byId("pan").hidden = most - least < 0.01;
  byId("pan").value = (camera.left - least) / (most - least || 1);

  const marks = { selected, orders: [], divide: null };
  const observer = observersOf(scene)[state.observer];
  if (observer && state.animation === 0) Object.assign(marks, observerMarks(scene, observer));
  if (!scene.evidence && selected && selected.ordinal) {
    marks.orders = [linearizationOf(view, selected)];
  }
  drawDiagram(view, camera, marks);
}

function panBy(pixels) {
  camera.left += pixels / camera.scale;
  draw();
}

function zoomBy(factor, pixel = (GUTTER + camera.width) / 2) {
  const fixed = camera.left + (pixel - GUTTER) / camera.scale;
  camera.scale = Math.max(fittingScale(), Math.min(SCALE_MAX, camera.scale * factor));
  camera.left = fixed - (pixel - GUTTER) / camera.scale;
  draw();
}

function positionOf(item) {
  return item.isOperation ? spanOf(state.view, item)[0] : state.view.xOf.get(item);
}

function reveal(item) {
  const x = positionOf(item);
  if (x < camera.left || x > camera.left + visibleLength() - 1) {
    camera.left = x - visibleLength() / 2;
  }
}

function select(item) {
  const hadFocus = byId("details").contains(document.activeElement);
  state.selected = item;
  fill(byId("details"), describeSelection(report, state.view, item, selectAndReveal));
  if (hadFocus) byId("diagram").focus({ preventScroll: true });
  draw();
}

function selectAndReveal(item) {
  if (!item) return;
  reveal(item);
  select(item);
}

function pressOnly(group, index) {
  [...group.children].forEach((child, i) => child.setAttribute("aria-pressed", i === index));
}

/** Every blend of two layouts respects causality too, so each stage is what some observer sees. */
function showObserver(index, duration = OBSERVER_CHANGE_MS) {
  const { scene, view } = state;
  if (!observersOf(scene)[index]) return;
  state.observer = index;
  pressOnly(byId("observers"), index);
  fill(byId("caption"), describeObserver(scene, index));
  const [from, to, began] = [view.xOf, view.layouts[index], performance.now()];
  const isStill = duration === 0 || matchMedia("(prefers-reduced-motion: reduce)").matches;
  const step = () => {
    const time = isStill ? 1 : Math.min(1, (performance.now() - began) / duration);
    const share = time * time * (3 - 2 * time);
    const blend = ([event, x]) => [event, x * share + from.get(event) * (1 - share)];
    view.xOf = new Map([...to].map(blend));
    state.animation = time < 1 ? requestAnimationFrame(step) : 0;
    draw();
  };
  cancelAnimationFrame(state.animation);
  step();
}

function applyFilters() {
  const chosen = (id) => (byId(id).value === "" ? null : Number(byId(id).value));
  const heartbeats = byId("heartbeats").checked;
  const view = makeView(state.scene, { key: chosen("key"), client: chosen("client"), heartbeats });
  state.view = view;
  fill(byId("omitted"), describeOmissions(report, view, heartbeats));
  fill(byId("legend"), describeLegend(view));
  Object.assign(camera, { left: -Infinity, scale: state.scene.evidence ? 0 : SCALE_OPENING });
  const isKept = view.xOf.has(state.selected) || view.barOf.has(state.selected);
  select(null);
  return isKept;
}

function changeFilters() {
  const { selected } = state;
  if (applyFilters()) selectAndReveal(selected);
}

function offerChoices(id, choices) {
  const options = [...new Map(choices)].sort((a, b) => a[1].localeCompare(b[1]));
  fill(byId(id), [["", "all"], ...options].map(([value, text]) => html("option", { value }, text)));
}

/** The first operations may have waited out an election, so the start of a run opens where they
 *  begin to complete. */
function openingOfRun(view) {
  const spans = view.operations.filter((own) => own.end).map((own) => spanOf(view, own));
  if (spans.length === 0) return camera.left;
  const [from, to] = spans.reduce((first, span) => (span[1] < first[1] ? span : first));
  return Math.max(from - visibleLength() * 0.1, to - visibleLength() * 0.5);
}

function showScene(index) {
  cancelAnimationFrame(state.animation);
  const scene = readScene(report.scenes[index], report.kind);
  const observers = observersOf(scene);
  Object.assign(state, { scene, selected: null, observer: 0, animation: 0 });
  pressOnly(byId("scenes"), index);
  const keys = scene.operations.flatMap((operation) => operation.keys);
  offerChoices("key", keys.map((key) => [key.id, key.text]));
  offerChoices("client", scene.operations.map(({ lane }) => [lane.index, lane.name]));
  byId("filters").hidden = Boolean(scene.evidence);
  byId("heartbeat-box").hidden = scene.kind !== "trace";
  byId("observer-box").hidden = observers.length < 2;
  fill(byId("observers"), observers.map((observer, i) =>
    button({ "aria-label": `Observer ${observerName(i)}: ${observer.verdict}` },
      () => showObserver(i), `${observerName(i)} `, verdictMark(observer.verdict, ""))));
  fill(byId("caption"));
  fill(byId("evidence"), describeEvidence(scene, selectAndReveal));
  drawTimeline(report.timeline, scene);
  applyFilters();
  showObserver(Math.max(0, observers.findIndex((observer) => observer.verdict === "violated")), 0);

  const leads = (event) => scene.term && event.leads === scene.term && state.view.xOf.has(event);
  const opening = scene.events.find(leads) ||
    scene.operations.find((operation) => operation.number >= scene.centre);
  if (opening && !scene.evidence) {
    camera.left = positionOf(opening) - visibleLength() * (scene.centre > 1 ? 0.6 : 0.1);
    if (opening.isOperation && scene.centre <= 1) camera.left = openingOfRun(state.view);
  }
  draw();
}

function stepOperation(by) {
  const { view, selected } = state;
  const operations = [...view.operations].sort((a, b) => spanOf(view, a)[0] - spanOf(view, b)[0]);
  const at = operations.indexOf(selected);
  const isInSight = (operation) => spanOf(view, operation)[1] >= camera.left;
  selectAndReveal(at < 0 ? operations.find(isInSight) : operations[at + by]);
}

function stepEvent(along, across) {
  const { view, selected } = state;
  const rows = view.rows.filter((row) => row.events.length > 0);
  const event = selected && selected.isOperation ? selected.start : selected;
  const row = rows[event ? rows.indexOf(view.rowOf.get(event.lane)) + across : 0];
  if (!row) return;
  if (event && across === 0) {
    selectAndReveal(row.events[row.events.indexOf(event) + along]);
    return;
  }
  const x = event ? view.xOf.get(event) : camera.left;
  const distance = (other) => Math.abs(view.xOf.get(other) - x);
  selectAndReveal(row.events.reduce((a, b) => (distance(b) < distance(a) ? b : a)));
}

function pressKey(press) {
  const sideways = (by) => (press.shiftKey ? panBy((by * camera.width) / 3) : stepEvent(by, 0));
  const action = {
    ArrowLeft: () => sideways(-1),
    ArrowRight: () => sideways(1),
    ArrowUp: () => stepEvent(0, -1),
    ArrowDown: () => stepEvent(0, 1),
    n: () => stepOperation(1),
    p: () => stepOperation(-1),
    "[": () => showObserver(state.observer - 1),
    "]": () => showObserver(state.observer + 1),
    "+": () => zoomBy(ZOOM_STEP),
    "=": () => zoomBy(ZOOM_STEP),
    "-": () => zoomBy(1 / ZOOM_STEP),
    0: () => zoomBy(0),
    Escape: () => select(null),
  }[press.key];
  if (!action || press.metaKey || (press.ctrlKey !== press.altKey)) return;
  press.preventDefault();
  action();
}

function listenToPointer(diagram) {
  let drag = null;
  const place = ({ clientX, clientY }) => {
    const box = diagram.getBoundingClientRect();
    return [clientX - box.left, clientY - box.top];
  };
  diagram.addEventListener("pointerdown", (press) => {
    if (press.button !== 0) return;
    drag = { x: press.clientX, bar: press.target.closest(".bar"), hasMoved: false };
    diagram.setPointerCapture(press.pointerId);
  });
  diagram.addEventListener("pointermove", ({ clientX }) => {
    if (!drag || (!drag.hasMoved && Math.abs(clientX - drag.x) < DRAG_MIN)) return;
    panBy(drag.x - clientX);
    Object.assign(drag, { x: clientX, hasMoved: true });
  });
  diagram.addEventListener("pointerup", (release) => {
    if (drag && !drag.hasMoved) {
      const operation = drag.bar && state.scene.operations[drag.bar.dataset.operation];
      select(findEventAt(state.view, camera, ...place(release)) || operation);
    }
    drag = null;
  });
  diagram.addEventListener("pointercancel", () => (drag = null));
  diagram.addEventListener("wheel", (wheel) => {
    const isSideways = wheel.shiftKey || Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY);
    if (wheel.ctrlKey) zoomBy(Math.exp(-wheel.deltaY / 300), place(wheel)[0]);
    else if (isSideways) panBy(wheel.deltaX || wheel.deltaY);
    if (wheel.ctrlKey || isSideways) wheel.preventDefault();
  }, { passive: false });
}

function listenToTheme() {
  const { dataset } = document.documentElement;
  const preference = matchMedia("(prefers-color-scheme: dark)");
  const follow = () => (dataset.theme = preference.matches ? "dark" : "light");
  follow();
  preference.addEventListener("change", follow);
  byId("theme").addEventListener("click", () => {
    dataset.theme = dataset.theme === "dark" ? "light" : "dark";
  });
}

/** A follower's page reloads itself, but not under the hands of someone who is reading it. */
function keepFresh(seconds) {
  const timer = setTimeout(() => location.reload(), seconds * 1000);
  for (const name of ["pointerdown", "keydown", "wheel"]) {
    byId("diagrams").addEventListener(name, () => clearTimeout(timer));
  }
}

function startPage() {
  listenToTheme();
  listenToPointer(byId("diagram"));
  byId("diagram").addEventListener("keydown", pressKey);
  for (const id of ["key", "client", "heartbeats"]) {
    byId(id).addEventListener("change", changeFilters);
  }
  byId("zoom-in").addEventListener("click", () => zoomBy(ZOOM_STEP));
  byId("zoom-out").addEventListener("click", () => zoomBy(1 / ZOOM_STEP));
  byId("fit").addEventListener("click", () => zoomBy(0));
  byId("pan").addEventListener("input", () => {
    const [least, most] = panLimits();
    camera.left = least + byId("pan").value * (most - least);
    draw();
  });
  addEventListener("resize", () => {
    drawTimeline(report.timeline, state.scene);
    if (state.scene) draw();
  });
  showSummary(report);
  fill(byId("scenes"), report.scenes.map(({ title }, i) => button({}, () => showScene(i), title)));
  byId("diagrams").hidden = report.scenes.length === 0;
  if (report.scenes.length > 0) showScene(0);
  else drawTimeline(report.timeline, null);
  if (report.refreshSeconds > 0) keepFresh(report.refreshSeconds);
}

startPage();
