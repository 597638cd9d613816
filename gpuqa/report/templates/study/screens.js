// The screens of the test: welcome, trials, and the saved file.

const protocol = PROTOCOLS[STUDY.protocol];
const byId = (id) => document.getElementById(id);
let session = storedSessions().findLast((stored) => stored.open);

function show(id) {
  for (const screen of document.querySelectorAll(".screen")) screen.hidden = screen.id !== id;
  byId(id).querySelector("#viewer, button")?.focus();
}

function progress({ viewer, done, trials }) {
  return `${viewer}: ${done} of ${trials.length} rounds done`;
}

function showWelcome() {
  const items = storedSessions().map((earlier) => {
    const item = Object.assign(document.createElement("li"), { textContent: progress(earlier) });
    const offer = (textContent, onclick) =>
      item.append(Object.assign(document.createElement("button"), { type: "button", textContent, onclick }));
    if (earlier.rows.length) offer("Save", () => saveFile(earlier));
    if (earlier.done < earlier.trials.length) offer("Continue", () => runSession(earlier));
    return item;
  });
  byId("earlier").hidden = !items.length;
  byId("earlier").querySelector("ul").replaceChildren(...items);
  byId("welcome").reset();
  show("welcome");
}

function showFinished() {
  byId("file-name").textContent = fileName(session);
  show("finished");
}

async function runTrial() {
  const trial = session.done + 1;
  const round = `Round ${trial} of ${session.trials.length}`;
  const announce = (what) => (byId("status").textContent = what ? `${round}: ${what}` : round);
  announce();
  await protocol.run(session.trials[session.done], {
    announce,
    earlier: session.rows.filter((row) => row.trial === trial),
    record: (row) => session.rows.push({ trial, ...row }),
    store: () => storeSession(session),
  });
  session.done = trial;
  storeSession(session);
}

async function runSession(chosen) {
  // A hidden form keeps the keyboard until the page is next drawn, so a quick second Enter submits it again.
  if (!byId("trial").hidden) return;
  session = Object.assign(chosen, { open: true });
  storeSession(session);
  show("trial");
  layOutStage();
  try {
    while (session.done < session.trials.length) await runTrial();
  } catch (error) {
    warn(`A clip cannot be played (${error.message}). Check that the clips folder is complete and that this
      browser plays VP9, then reload. Your answers so far are kept.`);
    return;
  }
  showFinished();
  saveFile(session);
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("welcome", () => runSession(newSession(byId("viewer").value.trim(), protocol.trials())));
onSubmit("resume", () => runSession(session));
byId("save").addEventListener("click", () => saveFile(session));
for (const button of document.querySelectorAll(".next-viewer")) {
  button.addEventListener("click", () => {
    storeSession({ ...session, open: false });
    showWelcome();
  });
}

layOutStage();
if (!session) {
  showWelcome();
} else if (session.done < session.trials.length) {
  byId("progress").textContent = `${progress(session)}. Your answers so far are saved.`;
  show("resume");
} else {
  showFinished();
}
