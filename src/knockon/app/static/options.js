// A field for each option. Its name, choices and help are the library's.

const showValue = new Map(); // by option

function fieldFor({ name, flag, help, kind, choices, default: usual }) {
  const set = (value) => edit({ do: "set", option: name, value }), isGroup = kind === "several";
  const field = element(isGroup ? "fieldset" : "label"), tick = (value) => Object.assign(element("input"), { type: "checkbox", value });
  const ticked = (box, text, tag) => {
    const line = element(tag, "", "tick");
    line.append(box, text);
    return line;
  };
  if (isGroup) {
    const boxes = choices.map(tick);
    field.append(element("legend", flag), ...boxes.map((box) => ticked(box, box.value, "label")));
    field.addEventListener("change", () => set(boxes.filter((box) => box.checked).map((box) => box.value)));
    showValue.set(name, (value) => boxes.forEach((box) => { box.checked = String(value ?? "").split(",").includes(box.value); }));
  } else if (kind === "switch") {
    const box = Object.assign(tick(""), { id: `option-${name}` });
    field.append(ticked(box, flag, "span"));
    box.addEventListener("change", () => set(box.checked || null));
    showValue.set(name, (value) => { box.checked = !!value; });
  } else {
    const input = Object.assign(element(choices.length ? "select" : "input"), { id: `option-${name}`, autocomplete: "off" });
    if (choices.length) input.append(new Option(usual ? `${usual} (default)` : "(default)", ""), ...choices.map((each) => new Option(each, each)));
    else input.placeholder = usual;
    let isTyping = false;
    input.addEventListener("input", () => { isTyping = true; });
    input.addEventListener("change", () => {
      isTyping = false;
      set(input.value.trim());
    });
    field.append(flag, input);
    showValue.set(name, (value) => { if (!isTyping) input.value = String(value ?? ""); });
  }
  field.append(element("small", help));
  return field;
}

function setUpOptions() {
  for (const { title, fields } of form.panels) {
    const panel = byId("panels").appendChild(element("details"));
    panel.append(element("summary", title), element("div", "", "fields"));
    panel.lastChild.append(...fields.map(fieldFor));
  }
  byId("panels").firstChild.open = true;
  const { option, entry } = byId("entry").elements;
  const explain = () => {
    byId("entry-help").textContent = form.entries[option.selectedIndex].help;
    entry.placeholder = form.entries[option.selectedIndex].example;
  };
  option.append(...form.entries.map(({ name, flag }) => new Option(flag, name)));
  option.addEventListener("change", explain);
  explain();
  byId("entry").addEventListener("submit", (event) => {
    event.preventDefault();
    edit({ do: "add", option: option.value, entry: entry.value.trim() });
    entry.value = "";
  });
}

function showOptions(study) {
  for (const [name, show] of showValue) show(study?.values[name]);
  byId("settings").textContent = study?.settings ?? "";
}
