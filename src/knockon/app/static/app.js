// Talk to the server, and show its state. All that is kept lies there, so a reload loses nothing.

const byId = (id) => document.getElementById(id);
let state = { version: -1, answers: [] }, form, queue = Promise.resolve(), isWatching = false;

function complain(title, problems = []) {
  byId("failure").firstChild.replaceChildren(element("strong", title), problemList(problems));
  byId("failure").hidden = false;
}

async function call(address, request) {
  let response;
  try {
    response = await fetch(address, request);
  } catch {
    return complain("The app does not answer. If it was ended, start it again with: knockon app");
  }
  if (response.ok) return response.json();
  return complain(response.status === 403 ? await response.text() : `The app refused this (${response.status} ${response.statusText}).`);
}

const post = (body) => ({ method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

// Changes wait their turn, as a reader may choose faster than a large book is read.
function send(address, request, meanwhile) {
  queue = queue.then(async () => {
    byId("failure").hidden = true;
    if (meanwhile) showJob({ title: meanwhile, progress: {} });
    let next = await call(address, request);
    if (next?.refused) complain(next.refused);
    while (next?.job && !next.job.is_question) {
      show(next);
      next = await call("/state?wait");
    }
    if (next) show(next);
    else showJob(null);
    watch();
  });
}

const edit = (change) => send("/edit", post(change));
const ask = (question) => send("/ask", post(question));

async function watch() {
  if (isWatching) return;
  isWatching = true;
  while (state.job) {
    const next = await call("/state?wait");
    if (!next) break;
    show(next);
  }
  showJob(null);
  isWatching = false;
}

function showJob(job) {
  const [words, bar, cancel, remark] = byId("job").children, { step, done, planned } = job?.progress ?? {};
  if (!job && document.activeElement === cancel) byId("run").focus();
  byId("job").hidden = !job;
  document.body.ariaBusy = !!job;
  if (!job) return;
  const text = job.title + (step ? ` · ${step}` : "");
  if (words.textContent !== text) words.textContent = text;
  if (planned) bar.value = done / planned;
  else bar.removeAttribute("value");
  cancel.hidden = job.seconds === undefined;
  remark.textContent = [job.seconds >= 3 && `${whole(Math.floor(job.seconds))} s so far.`, job.progress.remark].filter(Boolean).join(" ");
}

function show(next) {
  const last = state;
  if (next.version < last.version) return;
  state = next;
  showJob(next.job);
  if (next.version === last.version) return;
  if (next.failure) complain(`${next.failure.title}: ${next.failure.problems.length ? "not done" : "cancelled"}. All else is as it was.`, next.failure.problems);
  const focus = document.activeElement;
  if (last.version < 0 || next.study?.key !== last.study?.key) showStudy(next.study);
  showOptions(next.study);
  showAnswers(next, last.version >= 0 && next.answers.length > last.answers.length);
  if (!focus.isConnected) (byId(focus.id) ?? byId("verdict")).focus({ preventScroll: !!byId(focus.id) });
}

function showTab() {
  const tabs = [...document.querySelectorAll("[data-tab]")];
  const chosen = tabs.find((tab) => `#${tab.dataset.tab}` === location.hash) ?? tabs[0];
  for (const tab of tabs) {
    tab.hidden = false;
    tab.classList.toggle("away", tab !== chosen);
  }
  for (const link of byId("tabs").children) link.ariaCurrent = link.hash === `#${chosen.dataset.tab}` ? "page" : null;
}

function goTo(tab) {
  location.hash = tab;
  showTab();
}

(async () => {
  history.replaceState(history.state, "", `/${location.hash}`); // the cookie has the token now
  addEventListener("hashchange", showTab);
  showTab();
  form = await call("/form");
  if (!form) return;
  setUpFiles();
  setUpOptions();
  setUpQuestions();
  byId("cancel").addEventListener("click", async () => show(await call("/cancel", post({})) ?? state));
  byId("failure").lastChild.addEventListener("click", () => { byId("failure").hidden = true; });
  show(await call("/state") ?? state);
  watch();
  document.addEventListener("visibilitychange", async () => { // another tab may have changed it
    if (document.hidden) return;
    show(await call("/state") ?? state);
    watch();
  });
  document.body.dataset.ready = "";
})();
