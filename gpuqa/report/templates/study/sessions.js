// A session is one viewer's order of trials and their answers. It is stored after every answer.

const STORAGE_PREFIX = `gpuqa-study-${STUDY.id}-`;

function warn(text) {
  Object.assign(document.getElementById("warning"), { textContent: text, hidden: !text });
}

function randomBelow(limit) {
  return Math.floor((crypto.getRandomValues(new Uint32Array(1))[0] / 2 ** 32) * limit);
}

function shuffled(items) {
  const result = [...items];
  for (let last = result.length - 1; last > 0; last--) {
    const other = randomBelow(last + 1);
    [result[last], result[other]] = [result[other], result[last]];
  }
  return result;
}

function newSession(viewer, trials) {
  // Letters only, so that a spreadsheet cannot take the name for a number or a date.
  const id = Array.from({ length: 10 }, () => "bcdfghjkmnpqrstvwxz"[randomBelow(19)]).join("");
  return { id, viewer, started: Date.now(), open: true, trials: shuffled(trials), done: 0, rows: [] };
}

function storeSession(session) {
  try {
    localStorage.setItem(STORAGE_PREFIX + session.id, JSON.stringify(session));
  } catch {
    warn("This browser cannot save your progress: do not reload or close the page before the end.");
  }
}

function storedSessions() {
  try {
    const names = Object.keys(localStorage).filter((name) => name.startsWith(STORAGE_PREFIX));
    return names.map((name) => JSON.parse(localStorage[name])).sort((a, b) => a.started - b.started);
  } catch {
    return [];
  }
}

function csvCell(value) {
  if (typeof value !== "string") return value;
  const text = /^\s*[=+\-@]/.test(value) ? `'${value}` : value; // Keeps a spreadsheet from running it.
  return /[",;\t|\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function fileName(session) {
  return `ratings-${session.viewer.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 30)}-${session.id}.csv`;
}

function saveFile(session) {
  const about = {
    format_version: STUDY.format_version,
    study: STUDY.id,
    protocol: STUDY.protocol,
    session: session.id,
    viewer: session.viewer,
  };
  const rows = session.rows.map((row) => ({ ...about, ...row }));
  const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((cells) => cells.map(csvCell).join(","));
  // The byte-order mark tells Excel that the file is UTF-8.
  const file = new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: fileName(session) }).click();
}
