// What the other scripts of a page share.

function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

function button(text, act, className = "") {
  const made = element("button", text, className);
  made.type = "button";
  made.addEventListener("click", act);
  return made;
}

const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (text) => folded(text).split(/\s+/).filter(Boolean);
const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const upTo = (length) => Array.from({ length }, (_, at) => at);
const textOf = (column, row) => column.texts[column.codes ? column.codes[row] : row];

// What the reader has chosen lies in the history entry, so Back and a reload bring all of it back.
const memory = { ...history.state };
function remember(key, value) {
  if (key) memory[key] = value;
  try {
    history.replaceState(memory, "");
  } catch {} // some browsers limit how often
}
addEventListener("popstate", () => remember());
