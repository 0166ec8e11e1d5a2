const [plot, chooser, card] = [".plot", "select", "aside > div"].map((part) => root.querySelector(part));
const { x, y, marker } = data.figure.data[1];
const dependants = { mode: "lines", line: { color: "#D55E00", width: 1.4 }, hoverinfo: "skip" };
const partners = { mode: "lines", line: { color: "#0072B2", width: 1.4, dash: "dot" }, hoverinfo: "skip" };
const ring = { mode: "markers", marker: { symbol: "circle-open", color: "#1B2736", line: { width: 2 } }, hoverinfo: "skip" };
const [links, firms] = data.figure.data;
const shrink = Math.min(1, Math.max(plot.clientWidth / 700, 0.6));
marker.size = marker.size.map((size) => size * shrink);

function pairs(rows) {
  const list = kit.element("dl");
  for (const [name, value, place] of rows) {
    const term = kit.element("dt", place == null ? name : "");
    if (place != null) term.appendChild(kit.element("button", name)).addEventListener("click", () => choose(place));
    list.append(term, kit.element("dd", value));
  }
  return list;
}

function choose(place) {
  const firm = data.firms[place];
  chooser.value = place;
  card.replaceChildren(kit.element("h3", firm.name), kit.element("p", firm.about), pairs(firm.facts));
  if (firm.costs.length) card.append(kit.element("h4", "If it fails this year"), pairs(firm.costs));
  firm.lists.forEach((list, side) => {
    card.append(kit.element("h4", list.title, side ? "partners" : "dependants"), pairs(list.entries), kit.element("p", list.more));
  });
  const along = (axis, end) => data.lines.filter((line) => line[end] === place).flatMap(([a, b]) => [axis[a], axis[b], null]);
  return Plotly.restyle(plot, {
    x: [along(x, 1), along(x, 0), [x[place]]],
    y: [along(y, 1), along(y, 0), [y[place]]],
    "marker.size": marker.size[place] + 8,
  }, [1, 2, 4]);
}

const byName = data.firms.map((_, place) => place).sort((a, b) => data.firms[a].name.localeCompare(data.firms[b].name, "en", { numeric: true }));
for (const place of byName) chooser.appendChild(kit.element("option", data.firms[place].name)).value = place;
chooser.addEventListener("change", () => choose(Number(chooser.value)));
plot.style.setProperty("--height", `${data.figure.layout.height}px`);
await kit.plot(plot, {
  data: [links, dependants, partners, firms, ring].map((trace) => ({ x: [], y: [], ...trace })),
  layout: { ...data.figure.layout, height: plot.clientHeight },
});
plot.on("plotly_click", ({ points }) => choose(points[0].pointNumber));
await choose(data.first);
