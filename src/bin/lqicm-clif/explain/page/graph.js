// Draws dependences from left to right, in layers. A large loop is shown around one value.

const GRAPH = { nodes: 48, nearby: 24, upstream: 18, width: 48, height: 18, column: 66, row: 32, margin: 18 };

function pushTo(map, key, item) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(item);
}

function neighboursOf(edges) {
  const neighbours = new Map();
  for (const [from, to] of edges) {
    pushTo(neighbours, to, from);
    pushTo(neighbours, from, to);
  }
  return neighbours;
}

// The values that `start` leads to through `links`, nearest first, up to a limit.
function reach(start, links, limit = Infinity) {
  const found = new Set(start.slice(0, limit));
  for (const value of found) {
    for (const next of links.get(value) ?? []) if (found.size < limit) found.add(next);
  }
  return found;
}

// What the focus depends on says more than what uses it, so that comes first.
function around(focus, edges) {
  const sources = new Map();
  for (const [from, to] of edges) pushTo(sources, to, from);
  return reach([...reach(focus, sources, GRAPH.upstream)], neighboursOf(edges), GRAPH.nearby);
}

// The sources of each value, less the edges that close a cycle. Carried edges are cut first.
function acyclicSources(edges) {
  const sources = new Map();
  const isCarried = ([, , kind]) => Number(kind === "carried");
  for (const [from, to] of edges.toSorted((a, b) => isCarried(a) - isCarried(b))) {
    if (!reach([from], sources).has(to)) pushTo(sources, to, from);
  }
  return sources;
}

function layersOf(values, sources) {
  const layers = new Map();
  const layerOf = (value) => {
    if (!layers.has(value)) layers.set(value, 1 + Math.max(-1, ...(sources.get(value) ?? []).map(layerOf)));
    return layers.get(value);
  };
  values.forEach(layerOf);
  // A value without sources moves up to its first use.
  for (const value of values.filter((v) => !sources.has(v))) {
    const uses = values.filter((v) => sources.get(v)?.includes(value));
    if (uses.length) layers.set(value, Math.min(...uses.map(layerOf)) - 1);
  }
  return layers;
}

// Gives each value a layer and a row. Unconnected parts go below each other.
function layOut(values, edges) {
  const sources = acyclicSources(edges);
  const layers = layersOf(values, sources);
  const neighbours = neighboursOf(edges);
  const places = new Map();
  let top = 0;
  for (const seed of values) {
    if (places.has(seed)) continue;
    const part = [...reach([seed], neighbours)];
    for (const layer of new Set(part.map((v) => layers.get(v)).sort((a, b) => a - b))) {
      // Each value goes level with its sources if there is room, and else below.
      const wanted = (value) => {
        const rows = (sources.get(value) ?? []).map((v) => places.get(v).row);
        return rows.length ? Math.floor(rows.reduce((a, b) => a + b) / rows.length) : Infinity;
      };
      let row = top - 1;
      for (const value of part.filter((v) => layers.get(v) === layer).sort((a, b) => wanted(a) - wanted(b) || 0)) {
        row = sources.has(value) ? Math.max(row + 1, wanted(value)) : row + 1;
        places.set(value, { layer, row });
      }
    }
    top = 1 + Math.max(...part.map((v) => places.get(v).row));
  }
  return places;
}

function edgePath(from, to) {
  if (to.layer <= from.layer) {
    // Back over the top of both.
    const [x1, x2, y] = [from.x + GRAPH.width / 2, to.x + GRAPH.width / 2, Math.min(from.y, to.y) - GRAPH.row / 2];
    return `M${x1},${from.y} C${x1},${y} ${x2},${y} ${x2},${to.y}`;
  }
  const [x1, y1, x2, y2] = [from.x + GRAPH.width, from.y + GRAPH.height / 2, to.x, to.y + GRAPH.height / 2];
  // An edge that skips a layer bows, so that it does not hide behind the nodes between.
  const bow = to.layer - from.layer > 1 && from.row === to.row ? GRAPH.row * 0.7 : 0;
  const pull = Math.min(40, (x2 - x1) / 2);
  return `M${x1},${y1} C${x1 + pull},${y1 + bow} ${x2 - pull},${y2 + bow} ${x2},${y2}`;
}

// `edges` are [from, to, kind]; `focus` lists the values that must be shown; `room` is a width.
function drawGraph(allEdges, focus, selected, valueClass, room) {
  const all = new Set([...allEdges.flatMap(([from, to]) => [from, to]), ...focus]);
  const values = all.size <= GRAPH.nodes ? all : around(focus, allEdges);
  const edges = allEdges.filter(([from, to]) => values.has(from) && values.has(to));
  const places = layOut([...values].sort((a, b) => a - b), edges);
  const lastLayer = Math.max(1, ...[...places.values()].map(({ layer }) => layer));
  const column = Math.min(110, Math.max(GRAPH.column, (room - GRAPH.width - 3 * GRAPH.margin) / lastLayer));
  for (const place of places.values()) {
    Object.assign(place, { x: GRAPH.margin + place.layer * column, y: GRAPH.margin + place.row * GRAPH.row });
  }

  const arrow = svg("marker", { id: "arrow", viewBox: "0 0 6 6", refX: 6, refY: 3, markerWidth: 6, markerHeight: 6, markerUnits: "userSpaceOnUse", orient: "auto" },
    svg("path", { d: "M0,0 L6,3 L0,6z" }));
  const paths = edges.map(([from, to, kind]) => svg("path", {
    class: `edge ${kind}${from === selected || to === selected ? " touched" : ""}`,
    d: edgePath(places.get(from), places.get(to)),
  }));
  const nodes = [...places].map(([value, { x, y }]) =>
    svg("g", { class: valueClass(value), "data-value": value, transform: `translate(${x},${y})` },
      svg("rect", { width: GRAPH.width, height: GRAPH.height, rx: 5 }),
      svg("text", { x: GRAPH.width / 2, y: 13 }, `v${value}`)));
  const extent = (axis, size) => Math.max(0, ...[...places.values()].map((p) => p[axis])) + size + GRAPH.margin;
  const picture = svg("svg", { width: extent("x", GRAPH.width), height: extent("y", GRAPH.height), role: "img", "aria-label": "Dependence graph" },
    arrow, paths, nodes);
  return { picture, shown: values.size, total: all.size };
}
