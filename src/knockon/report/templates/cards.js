// Each firm's card, the dialog that shows it, and the box that finds it.
// A host page can add to a card: its window hears the event "firm-card".

const LISTED_AT_ONCE = 500, MOST_FOUND = 8;

function liveCards(book, tables) {
  const { names, counts, links } = book, ids = book.ids ?? names;
  const amount = (column, row) => textOf(column, row) + (textOf(column, row) === "n/a" ? "" : column.suffix);
  const poolOf = (firm) => (counts[firm] > 1 ? `pool of ${whole(counts[firm])}` : "");
  const labelsOf = (firm) => book.labels.map(({ title, values, codes }) => `${title}: ${values[codes[firm]]}`);

  function facts(pairs) {
    const list = element("dl");
    for (const [name, value] of pairs) list.append(element("dt", name), element("dd", value));
    return list;
  }

  // An error joins the figure before it.
  function figures({ card, columns, caption }, row) {
    const pairs = [], notes = new Set();
    let shown = false;
    for (const column of columns) {
      const text = column.texts && textOf(column, row);
      if (column.name.endsWith("_se")) {
        if (shown && /[1-9]/.test(text)) pairs.at(-1)[1] += ` ± ${amount(column, row)}`;
        continue;
      }
      shown = !column.firm && !["exposure", "pd"].includes(column.name) && text && text !== "n/a";
      if (shown) pairs.push([column.title, column.codes ? amount(column, row) : text]);
      if (shown && column.negative && text.startsWith("-")) notes.add(column.negative);
    }
    if (caption) notes.add(caption);
    return pairs.length ? [element("h4", card), facts(pairs), ...[...notes].map((note) => element("p", note))] : [];
  }

  // The largest exposure first.
  function listOf(firm, own, other, all, choose) {
    const size = (link) => book.exposure.codes[other[link]], found = [], list = element("ul");
    own.forEach((end, link) => end === firm && found.push(link));
    found.sort((a, b) => size(b) - size(a));
    const entry = (link) => {
      const item = element("li"), who = item.appendChild(element("span")), to = other[link];
      who.append(button(names[to], () => choose(to), "firm"));
      if (poolOf(to)) who.append(" ", element("small", poolOf(to), "pool"));
      item.append(element("span", textOf(links.strength, link)), element("span", amount(book.exposure, to)));
      return item;
    };
    list.append(...found.slice(0, LISTED_AT_ONCE).map(entry));
    const parts = [list, element("p", found.length > 10 ? `The largest 10 of ${whole(found.length)}.` : "", "on-paper")];
    if (found.length > LISTED_AT_ONCE) {
      parts.push(button(`Show all ${whole(found.length)}`, ({ target }) => {
        for (const link of found.slice(LISTED_AT_ONCE)) list.append(entry(link));
        list.children[LISTED_AT_ONCE].querySelector("button").focus();
        target.remove();
      }, "plain"));
    }
    if (all > found.length) parts.push(element("p", `${whole(all - found.length)} more did not fit in this file.`));
    return parts;
  }

  function ties(firm, choose) {
    const [single, pools, partners] = [links.dependants[firm], links.pools[firm], links.partners[firm]];
    const who = [single && counted(single, "firm"), pools && `${counted(pools, "pool")} of ${counted(links.members[firm], "member")}${pools > 1 ? " in all" : ""}`];
    const below = `${who.filter(Boolean).join(" and ")} depend${single + pools === 1 ? "s" : ""} on it, with exposure ${amount(links.exposure, firm)}`;
    return [
      element("h4", partners ? `It depends on ${counted(partners, "firm")}` : "It depends on no firm", "partners"),
      ...listOf(firm, links.firm, links.partner, partners, choose),
      element("h4", single + pools ? below : "No firm depends on it", "dependants"),
      ...listOf(firm, links.partner, links.firm, single + pools, choose),
    ];
  }

  // A short card leaves the tables' figures to the dialog.
  function fill(card, firm, choose, isShort = true) {
    const heading = element("h3", names[firm]), actions = element("div", "", "actions");
    const about = [ids[firm] !== names[firm] && ids[firm], poolOf(firm), ...labelsOf(firm)].filter(Boolean).join(" · ");
    heading.tabIndex = -1;
    card.replaceChildren(heading, element("p", about), actions,
      facts([["Exposure", amount(book.exposure, firm)], ["PD", amount(book.pd, firm)]]));
    if (isShort) actions.append(button("All its figures", () => show([firm]), "plain"));
    for (const table of isShort ? [] : tables) {
      const row = Object.values(table.firms)[0].indexOf(firm);
      if (row >= 0) card.append(...figures(table, row));
    }
    if (book.more) card.append(...figures(book.more, firm));
    if (links) card.append(...ties(firm, choose));
    const detail = { id: ids[firm], name: names[firm], isPool: counts[firm] > 1, actions };
    if (frameElement) parent.dispatchEvent(new CustomEvent("firm-card", { detail })); // a host of our own origin
    return heading;
  }

  const dialog = document.getElementById("card"), back = dialog.querySelector(".back");
  let trail = [];
  function show(firms) {
    trail = firms;
    back.hidden = trail.length < 2;
    const heading = fill(dialog.querySelector(".card"), trail.at(-1), (firm) => show([...trail, firm]), false);
    if (!dialog.open) dialog.showModal();
    dialog.scrollTop = 0;
    heading.focus({ preventScroll: true });
  }
  back.addEventListener("click", () => show(trail.slice(0, -1)));
  dialog.addEventListener("click", ({ target }) => (target === dialog || target.matches(".close")) && dialog.close());

  const open = (firm) => show([firm]);
  const both = (firm) => (ids[firm] === names[firm] ? names[firm] : `${names[firm]} (${ids[firm]})`);
  liveFinder(document.getElementById("finder"), book, both, open);
  return { open, fill, labels: book.labels, called: { name: (firm) => names[firm], id: (firm) => ids[firm], both } };
}

function liveFinder(root, { names, ids, left_out: leftOut }, called, open) {
  const [input, list] = root.children;
  let known;
  function find() {
    known ??= names.map((name, firm) => folded(ids ? `${name}\n${ids[firm]}` : name));
    const wanted = wordsOf(input.value), typed = wanted.join(" ");
    const found = wanted.length ? upTo(names.length).filter((firm) => wanted.every((word) => known[firm].includes(word))) : [];
    const isExact = (firm) => known[firm].split("\n").includes(typed);
    const best = [...new Set([...found.filter(isExact), ...found.slice(0, MOST_FOUND)])].slice(0, MOST_FOUND);
    list.replaceChildren(...best.map((firm) => button(called(firm), () => {
      input.focus(); // where the keyboard returns to
      list.hidden = true;
      open(firm);
    })));
    if (found.length > best.length) list.append(element("p", `and ${whole(found.length - best.length)} more`));
    if (!found.length) list.append(element("p", "No such firm" + (leftOut ? ` here. ${whole(leftOut)} firms did not fit in this file.` : ".")));
    list.hidden = !wanted.length;
  }
  input.addEventListener("input", find);
  input.addEventListener("click", find);
  root.addEventListener("focusout", ({ relatedTarget }) => { list.hidden ||= !root.contains(relatedTarget); });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Safari gives a button no focus
  root.addEventListener("keydown", (event) => {
    if (event.target === input && ["Enter", "ArrowDown"].includes(event.key)) find();
    const stops = [input, ...list.querySelectorAll("button")], at = stops.indexOf(event.target);
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[at + step]?.focus();
    else if (event.key === "Enter" && !at) stops[1]?.click();
    else if (event.key === "Escape" && at) input.focus();
    else return;
    event.preventDefault();
  });
}
