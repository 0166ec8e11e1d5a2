// Search, filter, sort and page a table. Only one page of rows is ever in the document.

const NO_FIRM = "(no single firm)";

// As report/tables.py writes an amount: with three significant digits at least.
function subtotalOf(column, rows) {
  const sum = rows.reduce((sum, row) => sum + column.amounts[row], 0), { decimals } = column;
  const isRound = Math.abs(sum - Number(sum.toFixed(decimals))) <= 1e-9 * Math.abs(sum) || Math.abs(sum) < 10 ** -(decimals + 8);
  const places = isRound ? decimals : Math.max(decimals, 2 - Math.floor(Math.log10(1.0005 * Math.abs(sum))));
  return sum.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places }).replace(/^-([0.]+)$/, "$1");
}

// Pad the figures of each column on the right, so that their decimal points line up.
function alignPoints(lines) {
  const tail = (cell) => cell.textContent.match(/^[-+\d,]+(\.\d+)?/)?.[1]?.length ?? 0;
  for (const [at, first] of [...(lines[0]?.cells ?? [])].entries()) {
    if (!first.classList.contains("figure")) continue;
    const cells = lines.map((line) => line.cells[at]), most = Math.max(...cells.map(tail));
    for (const cell of cells) cell.style.setProperty("--pad", most - tail(cell) - (most && !tail(cell) ? 0.5 : 0));
  }
}

function liveTable(root, table, cards) {
  const [body, search, status, previous, next] =
    ["tbody", ".search", ".pager span", ".previous", ".next"].map((part) => root.querySelector(part));
  const headers = [...root.querySelectorAll("th")], given = upTo(table.rows);
  const state = { search: "", filters: {}, sort: null, top: 0, ...memory[table.id] };
  for (const column of table.columns) {
    column.opens = column.firm && column === table.columns.find(({ firm }) => firm === column.firm);
    const shows = column.opens && column.shows === "id" ? "both" : column.shows; // an id alone says little
    if (shows) column.texts = Array.from(table.firms[column.firm], cards.called[shows]);
  }
  const [firms, others] = Object.values(table.firms);
  const filters = search && firms && !others ? cards.labels.map(filterBy).filter(Boolean) : [];
  const subtotal = search && table.columns.some((column) => column.amounts) ? element("tr", "", "subtotal") : null;
  let order = given, found = given, searchable;

  function filterBy({ title, values, codes }) {
    const valueOf = (row) => values[codes[firms[row]]] ?? NO_FIRM, present = new Set(given.map(valueOf));
    if (present.size < 2) return null;
    const select = element("select");
    select.autocomplete = "off";
    select.ariaLabel = title;
    select.append(new Option(`${title}: all`, ""), ...[...values, NO_FIRM].filter((value) => present.has(value)).map((value) => new Option(value, value)));
    select.addEventListener("change", () => change({ filters: { ...state.filters, [title]: select.value } }));
    search.before(select);
    return { title, select, valueOf };
  }

  function cellOf(column, row) {
    const firm = column.opens ? table.firms[column.firm][row] : -1, text = textOf(column, row);
    const cell = element("td", firm < 0 ? text : "", column.codes ? "figure" : "text");
    if (firm >= 0) cell.append(button(text, () => cards.open(firm), "firm"));
    cell.classList.toggle("long", text.length > 50);
    if (column.bars) {
      cell.classList.add("bar");
      cell.style.setProperty("--bar", `${column.bars[column.codes[row]]}%`);
    }
    return cell;
  }

  function draw() {
    const rows = found.slice(state.top, state.top + table.page);
    body.replaceChildren(...rows.map((row) => {
      const line = element("tr");
      line.append(...table.columns.map((column) => cellOf(column, row)));
      return line;
    }));
    const chosen = filters.filter(({ title }) => state.filters[title]).map(({ title }) => `${title.toLowerCase()} ${state.filters[title]}`);
    if (state.search.trim()) chosen.push(`“${state.search.trim()}”`);
    subtotal?.remove();
    if (subtotal && chosen.length && found.length) {
      const name = `Subtotal of ${counted(found.length, "row")}${table.all > table.rows ? " on this page" : ""}`;
      subtotal.replaceChildren(...table.columns.map((column, at) =>
        element("td", column.amounts ? subtotalOf(column, found) : at ? "" : name, column.codes ? "figure" : "text")));
      root.querySelector("table").createTFoot().prepend(subtotal);
    }
    alignPoints([...root.querySelectorAll("tbody tr, tfoot tr")]);
    if (!status) return;
    const range = rows.length ? `Rows ${whole(state.top + 1)}–${whole(state.top + rows.length)} of ${whole(found.length)}` : "No rows";
    status.textContent = range + (chosen.length ? ` that match ${chosen.join(", ")}` : "");
    // A button that is truly disabled would lose the keyboard's focus.
    previous.ariaDisabled = state.top === 0;
    next.ariaDisabled = state.top + table.page >= found.length;
  }

  function filter() {
    const wanted = wordsOf(state.search), active = filters.filter(({ title }) => state.filters[title]);
    if (wanted.length && !searchable) {
      const names = table.columns.filter((column) => !column.codes), read = names.length ? names : table.columns;
      searchable = given.map((row) => folded(read.map((column) => textOf(column, row)).join(" ")));
    }
    found = order.filter((row) =>
      wanted.every((word) => searchable[row].includes(word)) && active.every(({ title, valueOf }) => valueOf(row) === state.filters[title]));
  }

  function sort() {
    headers.forEach((header, at) => { header.ariaSort = state.sort?.at === at ? state.sort.way : null; });
    order = given;
    if (!state.sort) return;
    const column = table.columns[state.sort.at], { codes, texts } = column, sign = state.sort.way === "ascending" ? 1 : -1;
    const { compare } = new Intl.Collator("en", { numeric: true });
    const missing = given.map((row) => textOf(column, row) === (codes ? "n/a" : ""));
    order = [...given].sort((a, b) => missing[a] - missing[b] || sign * (codes ? codes[a] - codes[b] : compare(texts[a], texts[b])));
  }

  function change(changes) {
    Object.assign(state, { top: 0 }, changes);
    remember(table.id, state);
    if ("sort" in changes) sort();
    if (!("top" in changes)) filter();
    draw();
  }

  // Figures sort from the largest and names from A; then the other way; then as they came.
  headers.forEach((header, at) => header.addEventListener("click", () => {
    const turns = table.columns[at].codes ? ["descending", "ascending"] : ["ascending", "descending"];
    const way = turns[turns.indexOf(header.ariaSort) + 1];
    change({ sort: way ? { at, way } : null });
  }));
  search?.addEventListener("input", () => change({ search: search.value }));
  for (const [turn, step] of search ? [[previous, -table.page], [next, table.page]] : []) {
    turn.addEventListener("click", () => turn.ariaDisabled === "true" || change({ top: state.top + step }));
  }
  // The file may have been written anew since the reader chose.
  if (search) search.value = state.search;
  else state.search = "";
  for (const { title, select } of filters) {
    select.value = state.filters[title] ?? "";
    select.value = state.filters[title] = select.value;
  }
  if (state.sort?.at >= headers.length) state.sort = null;
  sort();
  filter();
  if (state.top >= found.length) state.top = 0;
  draw();
}
