/* Builds elements. Strings only ever become text nodes, so no key or value can be markup. */
/* exported byId, html, svg, button, fill, counted, verdictMark */

function byId(id) {
  return document.getElementById(id);
}

function fill(element, ...children) {
  element.replaceChildren(...children.flat().filter((child) => child !== null));
  return element;
}

function furnish(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return fill(element, ...children);
}

function html(name, attributes, ...children) {
  return furnish(document.createElement(name), attributes, children);
}

function svg(name, attributes, ...children) {
  const element = document.createElementNS(byId("diagram").namespaceURI, name);
  return furnish(element, attributes, children);
}

function button(attributes, onClick, ...children) {
  const element = html("button", { type: "button", ...attributes }, ...children);
  element.addEventListener("click", onClick);
  return element;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** A sign as well as a colour. */
function verdictMark(verdict, text) {
  const sign = { holds: "✓", violated: "✗", unknown: "?" }[verdict];
  return html("span", { class: verdict }, text === "" ? sign : `${sign} ${text}`);
}
