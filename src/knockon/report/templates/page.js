const page = JSON.parse(document.getElementById("page-data").textContent);
const PRINT_WIDTH = 670; // A4 or Letter, less the margins
const PIXELS_PER_LETTER = 18; // of the whole chart, so that names take well under half of it
const plots = new Map(); // element → the names on its upright axis, in full

function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

function label(text) {
  return String(text).replace(/[&<>{$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

// Long names would leave a narrow chart no room for its bars.
function namesFor(names, width) {
  const most = Math.floor(width / PIXELS_PER_LETTER);
  return names.map((name) => {
    const letters = String(name).match(/&#?\w+;|./gsu) ?? [];
    return letters.length > most ? letters.slice(0, most - 1).join("") + "…" : name;
  });
}

function plot(target, figure) {
  const width = target.clientWidth;
  const layout = { template: page.theme, height: target.clientHeight || 360, ...figure.layout, width };
  const names = layout.yaxis?.ticktext;
  if (names) layout.yaxis = { ...layout.yaxis, ticktext: namesFor(names, width) };
  // On a touch screen, a drag must scroll the page.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  plots.set(target, names);
  return Plotly.react(target, figure.data, layout, {
    displaylogo: false,
    showTips: false,
    modeBarButtons: [["resetScale2d", "toImage"]],
    toImageButtonOptions: { scale: 2, filename: "chart" },
  });
}

let printing = false;
function fitPlots() {
  for (const [target, names] of plots) {
    const width = printing ? PRINT_WIDTH : target.clientWidth;
    if (!width || width === target.layout.width) continue;
    Plotly.relayout(target, names ? { width, "yaxis.ticktext": namesFor(names, width) } : { width });
  }
}
addEventListener("resize", fitPlots);
addEventListener("beforeprint", () => { printing = true; fitPlots(); });
addEventListener("afterprint", () => { printing = false; fitPlots(); });

const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

// Only one page of rows is ever in the document, so large tables stay quick.
function bringAlive(root, table) {
  const [body, search, status, previous, next] =
    ["tbody", ".search", ".pager span", ".previous", ".next"].map((part) => root.querySelector(part));
  const headers = [...root.querySelectorAll("th")];
  const given = Array.from({ length: table.rows }, (_, row) => row);
  let order = given, found = given, top = 0, searchable;

  function draw() {
    const rows = found.slice(top, top + table.page);
    body.replaceChildren(...rows.map((row) => {
      const line = element("tr");
      for (const column of table.columns) {
        const cell = line.appendChild(element("td", column.texts[row], column.ranks ? "figure" : "text"));
        if (column.bars) cell.style.setProperty("--bar", `${column.bars[row]}%`);
      }
      return line;
    }));
    if (!status) return;
    const [first, last, all] = [top + 1, top + rows.length, found.length].map((n) => n.toLocaleString("en"));
    const matching = search.value.trim() ? ` that match “${search.value.trim()}”` : "";
    status.textContent = (rows.length ? `Rows ${first}–${last} of ${all}` : "No rows") + matching;
    previous.disabled = top === 0;
    next.disabled = top + table.page >= found.length;
  }

  function filter() {
    const wanted = folded(search?.value ?? "").split(/\s+/).filter(Boolean);
    if (wanted.length) {
      searchable ??= given.map((row) => folded(table.columns.map((column) => column.texts[row]).join(" ")));
    }
    found = order.filter((row) => wanted.every((word) => searchable[row].includes(word)));
    top = 0;
    draw();
  }

  // Figures sort from the largest and names from A; then the other way; then as they came.
  function sortBy(position) {
    const { ranks, texts } = table.columns[position];
    const turns = ranks ? ["descending", "ascending"] : ["ascending", "descending"];
    const way = turns[turns.indexOf(headers[position].getAttribute("aria-sort")) + 1];
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    order = given;
    if (way) {
      headers[position].setAttribute("aria-sort", way);
      const sign = way === "ascending" ? 1 : -1;
      const collator = new Intl.Collator("en", { numeric: true });
      const missing = (row) => (ranks ? ranks[row] < 0 : texts[row] === "");
      const compare = (a, b) => (ranks ? ranks[a] - ranks[b] : collator.compare(texts[a], texts[b]));
      order = [...given].sort((a, b) => missing(a) - missing(b) || sign * compare(a, b));
    }
    filter();
  }

  headers.forEach((header, position) => header.addEventListener("click", () => sortBy(position)));
  search?.addEventListener("input", filter);
  previous?.addEventListener("click", () => { top -= table.page; draw(); });
  next?.addEventListener("click", () => { top += table.page; draw(); });
  draw();
}

(async () => {
  const kit = { plot, label, element };
  for (const block of page.blocks) {
    const root = document.getElementById(block.id);
    try {
      if (block.type === "Table") bringAlive(root, block);
      else if (block.type === "Chart") await plot(root.querySelector(".plot"), block.figure);
      else await ownScripts.shift()(root.querySelector(".own"), block.data, kit);
    } catch (error) {
      root.append(element("p", "This part of the report could not be drawn.", "caption"));
      console.error(error);
    }
  }
  document.body.dataset.ready = "";
})();
