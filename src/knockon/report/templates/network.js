const [plot, chooser, card] = [".plot", "select", ".card"].map((part) => root.querySelector(part));
const [links, drawn] = data.figure.data, { x, y, marker } = drawn;
const dependants = { mode: "lines", line: { color: "#D55E00", width: 1.4 }, hoverinfo: "skip" };
const partners = { mode: "lines", line: { color: "#0072B2", width: 1.4, dash: "dot" }, hoverinfo: "skip" };
const ring = { mode: "markers", marker: { symbol: "circle-open", color: "#1B2736", line: { width: 2 } }, hoverinfo: "skip" };
const shrink = Math.min(1, Math.max(plot.clientWidth / 700, 0.6));
marker.size = marker.size.map((size) => size * shrink);

// A card's lists also lead to firms that are not drawn.
function choose(firm) {
  const place = firms.indexOf(firm);
  chooser.value = place;
  const heading = kit.card(card, firm, (other) => choose(other).focus());
  card.scrollTop = 0;
  kit.remember(firm);
  const along = (axis, end) => data.lines.filter((line) => line[end] === place).flatMap(([a, b]) => [axis[a], axis[b], null]);
  Plotly.restyle(plot, {
    x: [along(x, 1), along(x, 0), [x[place] ?? null]],
    y: [along(y, 1), along(y, 0), [y[place] ?? null]],
    "marker.size": (marker.size[place] ?? 0) + 8,
  }, [1, 2, 4]);
  return heading;
}

const { compare } = new Intl.Collator("en", { numeric: true });
const notDrawn = Object.assign(new Option("A firm that is not drawn", -1), { disabled: true, hidden: true });
chooser.append(notDrawn, ...data.names.map((name, place) => new Option(name, place)).sort((a, b) => compare(a.text, b.text)));
chooser.addEventListener("change", () => choose(firms[chooser.value]));
await kit.plot(
  plot,
  { ...data.figure, data: [links, dependants, partners, drawn, ring].map((trace) => ({ x: [], y: [], ...trace })) },
  (width, onPaper) => ({ height: Math.min(data.figure.layout.height, onPaper ? 440 : 1.35 * width) }),
);
plot.on("plotly_click", ({ points }) => choose(firms[points[0].pointNumber]));
choose(firms.includes(kit.recalled) ? kit.recalled : firms[data.first]);
