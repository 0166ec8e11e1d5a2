// Unpack the page's data, and bring each block alive.

async function inflated({ $packed, type }) {
  const letters = atob($packed), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const data = new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
  if (type === "json") return data.json();
  const planes = new Uint8Array(await data.arrayBuffer()), n = planes.length / 4, words = new Int32Array(n);
  for (let at = 0; at < n; at++) {
    words[at] = planes[at] | planes[n + at] << 8 | planes[2 * n + at] << 16 | planes[3 * n + at] << 24;
  }
  return type === "float" ? new Float32Array(words.buffer) : words;
}

async function unpacked(id) {
  const waiting = [];
  const top = JSON.parse(`[${document.getElementById(id).textContent}]`, function (key, value) {
    if (value?.$packed) waiting.push(inflated(value).then((plain) => { this[key] = plain; }));
    return value;
  });
  await Promise.all(waiting);
  return top[0];
}

async function bringAlive(block, root, theme, cards) {
  if (block.type === "Table") return liveTable(root, block, cards);
  const draw = (target, figure, fit) => plot(target, { ...figure, layout: { template: theme, ...figure.layout } }, fit);
  if (block.type === "Chart") return draw(root.querySelector(".plot"), block.figure);
  const kit = { plot: draw, label, element, card: cards?.fill, recalled: memory[block.id], remember: (value) => remember(block.id, value) };
  return ownScripts.shift()(root.querySelector(".own"), block.data, kit, block.firms);
}

(async () => {
  const page = await unpacked("page-data");
  const cards = page.cards && liveCards(page.cards, page.blocks.filter((block) => block.card));
  if (document.getElementById("chart-library")) document.head.append(element("script", await unpacked("chart-library")));
  // The tables first: they are quick, and a reader can use them while the charts are drawn.
  for (const block of [...page.blocks].sort((a, b) => (b.type === "Table") - (a.type === "Table"))) {
    const root = document.getElementById(block.id);
    if (block.type !== "Table" && !document.hidden) await new Promise((go) => setTimeout(go));
    try {
      await bringAlive(block, root, page.theme, cards);
    } catch (error) {
      root.append(element("p", "This part of the report could not be drawn.", "caption"));
      console.error(error);
    }
  }
  document.body.dataset.ready = "";
})();
