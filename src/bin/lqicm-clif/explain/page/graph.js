// Draws dependences from left to right, in layers. A large loop is shown around one value.

const GRAPH = { nodes: 48, nearby: 24, width: 46, height: 18, column: 68, row: 27, margin: 22 };

function pushTo(map, key, item) {
  if (!map.has(key)) map.set(key, []);
  map.get(key).push(item);
}

function nearest(focus, edges) {
  const neighbours = new Map();
  for (const [from, to] of edges) {
    pushTo(neighbours, to, from);
    pushTo(neighbours, from, to);
  }
  const found = new Set(focus.slice(0, GRAPH.nearby));
  for (const value of found) {
    for (const next of neighbours.get(value) ?? []) if (found.size < GRAPH.nearby) found.add(next);
  }
  return found;
}

function layOut(values, edges) {
  const sources = new Map();
  for (const [from, to, kind] of edges) if (kind !== "carried") pushTo(sources, to, from);
  const layers = new Map();
  const layerOf = (value) => {
    if (!layers.has(value)) {
      layers.set(value, -1); // Cuts a cycle that has no back edge.
      layers.set(value, 1 + Math.max(-1, ...(sources.get(value) ?? []).map(layerOf)));
    }
    return layers.get(value);
  };
  const columns = new Map();
  for (const value of values) pushTo(columns, layerOf(value), value);

  // Each value goes level with its sources if there is room, and else below.
  const places = new Map();
  for (const layer of [...columns.keys()].sort((a, b) => a - b)) {
    const wanted = (value) => {
      const rows = (sources.get(value) ?? []).filter((v) => places.has(v)).map((v) => places.get(v).row);
      return Math.floor(rows.reduce((a, b) => a + b, 0) / (rows.length || 1));
    };
    let row = -1;
    for (const value of columns.get(layer).sort((a, b) => wanted(a) - wanted(b))) {
      row = Math.max(row + 1, wanted(value));
      places.set(value, { row, x: GRAPH.margin + layer * GRAPH.column, y: GRAPH.margin + row * GRAPH.row });
    }
  }
  return places;
}

function edgePath(from, to) {
  const [x1, y1, x2, y2] = [from.x + GRAPH.width, from.y + GRAPH.height / 2, to.x, to.y + GRAPH.height / 2];
  // An edge that skips a layer or runs backwards bows, so that it does not hide behind the nodes.
  const bow = x2 < x1 ? -GRAPH.row * 0.9 : x2 - x1 > GRAPH.column && y1 === y2 ? GRAPH.row * 0.7 : 0;
  const pull = x2 < x1 ? 45 : Math.min(40, (x2 - x1) / 2);
  return `M${x1},${y1} C${x1 + pull},${y1 + bow} ${x2 - pull},${y2 + bow} ${x2},${y2}`;
}

// `edges` are [from, to, kind]; `focus` lists the values that must be shown.
function drawGraph(allEdges, focus, selected, valueClass) {
  const all = new Set([...allEdges.flatMap(([from, to]) => [from, to]), ...focus]);
  const values = all.size <= GRAPH.nodes ? all : nearest(focus, allEdges);
  const edges = allEdges.filter(([from, to]) => values.has(from) && values.has(to));
  const places = layOut([...values].sort((a, b) => a - b), edges);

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
