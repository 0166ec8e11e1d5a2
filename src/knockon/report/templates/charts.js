// Plotly figures, fitted to the width of a screen or of paper.

const PAPER = 670, HALF_PAPER = 322; // A4 or Letter, less the margins
const NARROW = 480;
const PIXELS_PER_LETTER = 6.6;
const plots = new Map(); // element → its layout at a given width
let printing = false;

function label(text) {
  return String(text).replace(/[&<>{$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

// A name on at most so many lines of this width. It may hold entities, which count as one letter.
function wrapped(name, pixels, mostLines) {
  const letters = String(name).match(/&#?\w+;|./gsu) ?? [], room = Math.floor(pixels / PIXELS_PER_LETTER), lines = [];
  while (letters.length > room && lines.length < mostLines - 1) {
    const space = letters.lastIndexOf(" ", room);
    lines.push(letters.splice(0, space > room / 3 ? space + 1 : room).join("").trim());
  }
  return [...lines, letters.length > room ? letters.slice(0, room - 1).join("") + "…" : letters.join("")].join("<br>");
}

// Where there is no room beside the bars, each name stands above its own.
function namesAbove({ data, layout }, width) {
  const names = layout.yaxis.ticktext.map((name) => wrapped(name, width - 30, 2));
  const abreast = layout.barmode === "group" ? data.length : 1, thick = abreast > 1 ? 7 * abreast : 12;
  const pitch = thick + (names.some((name) => name.includes("<br>")) ? 36 : 21), gap = 1 - thick / pitch;
  const above = { xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", yshift: thick / 2, align: "left", showarrow: false, borderpad: 0, bgcolor: "rgba(255,255,255,0.8)", font: { size: 12 } };
  return {
    height: 70 + 24 * !!layout.showlegend + pitch * names.length,
    bargap: gap,
    waterfallgap: gap,
    yaxis: { ...layout.yaxis, showticklabels: false, autorange: false, range: [names.length - 0.6, -0.9] },
    annotations: [...(layout.annotations ?? []), ...names.map((text, y) => ({ ...above, text, y }))],
  };
}

function fitted(figure, width) {
  const { yaxis, height = 360 } = figure.layout, isMatrix = figure.data[0]?.type === "heatmap";
  if (!yaxis?.ticktext) return { height: printing ? Math.min(height, 270) : height };
  if (width < NARROW && !isMatrix) return namesAbove(figure, width);
  // On paper, a chart and its table should share a sheet.
  const count = yaxis.ticktext.length, held = printing ? Math.min(height, isMatrix ? 520 : Math.max(380, 100 + 17 * count)) : height;
  const lines = (held - 100) / count < 24 ? 1 : 2;
  return { height: held, yaxis: { ...yaxis, ticktext: yaxis.ticktext.map((name) => wrapped(name, 0.4 * width, lines)) } };
}

function widthOf(target) {
  if (!printing) return target.clientWidth;
  return target.closest(".row")?.children.length > 1 ? HALF_PAPER : PAPER;
}

function redraw(target, data) {
  const width = widthOf(target) || PAPER, layout = structuredClone({ ...plots.get(target)(width), width });
  if (target.layout?.updatemenus) layout.updatemenus = target.layout.updatemenus; // what is chosen stays so
  if (width < NARROW) layout.legend = { ...layout.legend, font: { size: 11 } };
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // a drag must scroll the page
  target.style.height = `${layout.height}px`;
  return Plotly.react(target, data, layout, { displayModeBar: false, showTips: false });
}

function plot(target, figure, fit = (width) => fitted(figure, width)) {
  plots.set(target, (width) => ({ ...figure.layout, ...fit(width, printing) }));
  const save = () => Plotly.downloadImage(target, { format: "png", scale: 2, filename: "chart" });
  target.closest(".block").append(button("Save as a picture", save, "save"));
  return redraw(target, figure.data);
}

function fitPlots() {
  for (const target of plots.keys()) {
    const width = widthOf(target);
    if (width && width !== target.layout.width) redraw(target, target.data);
  }
}
addEventListener("resize", fitPlots);
addEventListener("beforeprint", () => { printing = true; fitPlots(); });
addEventListener("afterprint", () => { printing = false; fitPlots(); });
