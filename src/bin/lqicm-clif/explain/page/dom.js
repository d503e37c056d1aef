// Builds elements. The user's text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function show(id, ...children) {
  byId(id).replaceChildren();
  fill(byId(id), {}, children);
}

const empty = (text) => html("p", { class: "empty" }, text);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// A degree is a number, null for ∞, or undefined outside the chosen loop.
const degreeText = (degree) => (degree === undefined ? "" : String(degree ?? "∞"));
const degreeClass = (degree) => (degree === undefined ? "" : degree ? `d${Math.min(degree, 4)}` : "never");
const degreeBadge = (degree) => html("span", { class: `badge ${degreeClass(degree)}` }, degreeText(degree));
