// Holds what is chosen (a function, a loop, a value, a chunk) and draws the page from it.

const LISTED_FUNCTIONS = 300;
const LISTED_CHUNKS = 4;
const index = JSON.parse(byId("index").textContent);
const state = { chain: [] };

const resolve = (value) => state.func.aliases[value] ?? value;
const originOf = (value) => resolve(state.func.origins[value] ?? value);
const degreeOf = (value) => state.values.get(value)?.degree;
const worst = (degrees) => (degrees.includes(null) ? null : degrees.length ? Math.max(...degrees) : undefined);

function valueClass(value) {
  const origin = originOf(value);
  const mark = origin === state.value ? (origin === resolve(value) ? "selected" : "copy") : state.chain.includes(origin) ? "chain" : "";
  return `value ${degreeClass(degreeOf(origin))} ${mark}`;
}

const valueLink = (value) => html("button", { class: valueClass(value), "data-value": value }, `v${value}`);

function degreeOfResults(row) {
  const degrees = /^\s*block/.test(row.code) ? [] : definedIn(row).map((value) => degreeOf(originOf(value)));
  return worst(degrees.filter((degree) => degree !== undefined));
}

const before = new Pane(byId("before"), {
  valueClass,
  lineDegree: (row) => (state.lines.has(row.number) ? state.lines.get(row.number) : degreeOfResults(row)),
  isOutside: (row) => state.loop && !state.blocks.has(row.block),
});
const after = new Pane(byId("after"), { valueClass, lineDegree: degreeOfResults, isOutside: () => false });

const lineLink = (line, label) =>
  html("a", { href: "#", title: label, click: (event) => (event.preventDefault(), before.reveal((row) => row.number === line)) }, label);

// A sentence in which each quoted instruction leads to its line.
function prose(sentence) {
  const parts = sentence.split(/`([^`]*)` \(line (\d+)\)/);
  return html("span", {}, parts.map((part, i) => (i % 3 === 0 ? part : i % 3 === 1 && lineLink(Number(parts[i + 1]), part))));
}

const because = (cause) => prose(cause === null ? "." : `: ${state.func.causes[cause]}.`);

function listEntry(name, current, choose, ...badges) {
  return html("button", { "aria-current": current, title: name, click: choose }, html("span", { class: "name" }, name), badges);
}

const movedBadge = (moved) => moved > 0 && html("span", { class: "badge d1", title: "Chunks that left a loop" }, `${moved} moved`);

function drawFunctions() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const matches = index.filter(({ name, file }) => words.every((word) => `${name} ${file}`.toLowerCase().includes(word)));
  const entries = matches.slice(0, LISTED_FUNCTIONS).map((entry) =>
    listEntry(entry.name, entry === state.entry, () => chooseFunction(entry),
      movedBadge(entry.moved), html("small", {}, plural(entry.loops, "loop"))));
  const hidden = matches.length - entries.length;
  show("function-count", matches.length === index.length ? String(index.length) : `${matches.length} of ${index.length}`);
  show("functions", entries, hidden > 0 && empty(`${hidden} more: type to find them.`), !matches.length && empty("No function matches."));
}

// The loops in nest order, and among siblings those with most to say first.
function nestOrder(loops) {
  const children = new Map();
  const best = new Map();
  for (const loop of loops.toReversed()) {
    best.set(loop.header, Math.max(loop.interest, best.get(loop.header) ?? 0));
    best.set(loop.parent, Math.max(best.get(loop.header), best.get(loop.parent) ?? 0));
    pushTo(children, loop.parent, loop);
  }
  const inside = (header) => (children.get(header) ?? []).sort((a, b) => best.get(a.header) - best.get(b.header));
  const ordered = [];
  for (const pending = inside(null); pending.length; ) {
    ordered.push(pending.pop());
    for (const child of inside(ordered.at(-1).header)) pending.push(child);
  }
  return ordered;
}

function drawLoops() {
  const entries = state.nest.map((loop) => {
    const entry = listEntry(`${loop.depth > 1 ? "└ " : ""}block${loop.header}`, loop === state.loop, () => chooseLoop(loop), movedBadge(loop.moved));
    entry.style.paddingLeft = `${12 + 12 * Math.min(Math.max(loop.depth - 2, 0), 8)}px`;
    return entry;
  });
  show("loops", entries, !entries.length && empty("This function has no loops."));
}

function drawRemarks() {
  const row = (label, tint, ...body) => html("div", { class: "remark" }, html("span", { class: `badge ${tint}` }, label), html("div", {}, body));
  const jump = ([line, label]) => html("div", { class: "chunk" }, lineLink(line, label));
  const folded = (chunks) => [
    ...chunks.slice(0, LISTED_CHUNKS - 1).map(jump),
    html("details", {}, html("summary", {}, `${chunks.length - LISTED_CHUNKS + 1} more`), chunks.slice(LISTED_CHUNKS - 1).map(jump)),
  ];
  const remarks = (state.loop?.remarks ?? []).map(({ applied, text, chunks }) =>
    row(applied ? "done" : "missed", applied ? "d1" : "d4", prose(text), chunks.length > LISTED_CHUNKS ? folded(chunks) : chunks.map(jump)));
  const notes = (state.loop?.notes ?? []).map((note) => row("note", "never", note));
  show("loop-facts", state.loop && `block${state.loop.header}: ${state.loop.facts}`);
  show("remarks", remarks, notes, !remarks.length && !notes.length && empty("Nothing to report."));
}

function drawInspector() {
  const { value, chain } = state;
  if (value === undefined) {
    return show("inspector", html("p", { class: "empty" }, "Click a value to mark its uses, its copies, and the chain that keeps it in the loop."));
  }
  const known = state.values.get(value);
  const where = state.loop ? `loop block${state.loop.header}` : "any loop";
  const verdict = !known ? ` is defined outside ${where}.`
    : known.degree ? [" ", degreeBadge(known.degree), ` is the same from iteration ${known.degree} of ${where} on.`]
    : [" ", degreeBadge(null), ` never settles in ${where}`, because(known.cause)];
  const copies = Object.keys(state.func.origins).map(Number).filter((copy) => copy !== value && originOf(copy) === value);
  show("inspector",
    html("p", {}, valueLink(value), verdict),
    html("p", {},
      chain.length > 0 && ["Varies with ", chain.flatMap((link, i) => [i > 0 && " ← ", valueLink(link)]), ". "].flat(),
      copies.length > 0 && ["Copied as ", copies.flatMap((copy, i) => [i > 0 && " ", valueLink(copy)]), "."].flat()));
}

function drawDependences() {
  if (!state.values.size) return show("graph-note"), show("graph", empty("No values to show."));
  const links = [state.value, ...state.chain].filter((value) => state.values.has(value));
  const latest = (a, b) => ((b.degree ?? 0) > (a.degree ?? 0) ? b : a);
  const connected = state.edges.map(([, to]) => state.values.get(to));
  const focus = links.length ? links : [connected.reduce(latest, connected[0] ?? state.values.values().next().value).value];
  const { picture, shown, total } = drawGraph(state.edges, focus, state.value, valueClass, byId("graph").clientWidth);
  show("graph-note", shown < total ? `${shown} of ${total} values, around v${focus[0]}` : "dashed: next iteration; dotted: chooses");
  show("graph", picture);
  picture.querySelector(".selected")?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function drawMatrix() {
  const chunk = state.loop?.chunks[byId("chunk").selectedIndex];
  if (!chunk) return show("matrix", empty("No chunk to show."));
  const { error, rows, columns, entries, inputs, self_independent } = state.func.relations[chunk.key];
  const verdict = chunk.degree !== undefined && html("p", {}, degreeBadge(chunk.degree), " ",
    chunk.degree ? `The same from iteration ${chunk.degree} on.` : ["Never settles", because(chunk.cause)]);
  if (error) return show("matrix", verdict, empty(`No matrix: ${error}.`));
  const place = (name) => html("th", {}, /^v\d+$/.test(name) ? valueLink(Number(name.slice(1))) : name);
  const cell = (entry) => html("td", { class: entry === "*" ? "depend" : "" }, { "*": "●", "=": "○" }[entry]);
  const table = html("table", {},
    html("tr", {}, html("th", {}, "in ╲ out"), columns.map(place)),
    rows.map((name, row) => html("tr", {}, place(name), [...entries[row]].map(cell))));
  show("matrix", verdict, columns.length > 0 && table,
    empty("● depends, ○ may keep its value"),
    html("p", {}, `In: ${inputs.join(", ") || "nothing"}. Out: ${columns.join(", ") || "nothing"}. `,
      self_independent ? "It is independent of itself." : "It reads what it modifies."));
}

function chooseValue(value) {
  state.value = value;
  const chain = new Set([value]);
  for (const link of chain) chain.add(state.values.get(link)?.variesWith ?? value);
  state.chain = [...chain].slice(1);
  before.draw();
  after.draw();
  drawInspector();
  drawDependences();
  drawMatrix();
}

function chooseLoop(loop) {
  state.loop = loop;
  state.blocks = new Set(loop?.blocks);
  state.lines = new Map(loop?.lines);
  state.values = new Map(loop?.values.map(([value, degree, cause, variesWith]) => [value, { value, degree, cause, variesWith }]));
  state.edges = state.func.edges.filter(([from, to]) => state.values.has(from) && state.values.has(to));
  const chunks = loop?.chunks ?? [];
  show("chunk", chunks.map(({ key, degree }) => html("option", {}, degree === undefined ? "the whole loop" : `${key} (${degreeText(degree)})`)));
  byId("chunk").hidden = !chunks.length;
  drawLoops();
  drawRemarks();
  chooseValue(state.value);
  before.reveal((row) => loop && row.block === loop.header);
  after.reveal((row) => loop && (row.block === loop.header || definedIn(row).some((value) => state.values.has(originOf(value)))));
}

function chooseFunction(entry) {
  const func = JSON.parse(byId(`function-${entry.id}`).textContent);
  Object.assign(state, { entry, func, nest: nestOrder(func.loops), value: undefined });
  before.load(func.before);
  after.load(func.after ?? func.before);
  show("title", entry.name, html("small", {}, entry.file));
  show("before-note", plural(func.instructions[0], "instruction"));
  show("after-note", func.after ? `${plural(func.instructions[1], "instruction")}; bars mark what is still in a loop` : "unchanged");
  drawFunctions();
  chooseLoop(state.nest.reduce((best, loop) => (loop.interest > best.interest ? loop : best), state.nest[0]));
}

document.addEventListener("click", ({ target }) => {
  const clicked = target.closest("[data-value]");
  if (!clicked) return;
  const value = Number(clicked.dataset.value);
  const origin = originOf(value);
  const [inBefore, inAfter] = [before, after].map((pane) => pane.element.contains(clicked));
  chooseValue(origin);
  if (!inBefore) before.reveal((row) => definedIn(row).includes(origin));
  if (!inAfter) after.reveal((row) => definedIn(row).some((v) => (value in state.func.origins ? v === value : originOf(v) === origin)));
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && state.func && chooseValue(undefined));
byId("filter").addEventListener("input", drawFunctions);
byId("chunk").addEventListener("change", () => {
  drawMatrix();
  before.reveal((row) => row.number === state.loop.chunks[byId("chunk").selectedIndex].line);
});

if (index.length) chooseFunction(index[0]);
else drawFunctions();
