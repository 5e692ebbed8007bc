// Fetches the files of links and forms that have data-download. A file's warnings come in a header, which a browser
// never shows, and its refusal would take the place of the page. Here both appear beside what was pressed.

import { askServer, showRefusal } from "./server.js";

const KEEP_FILE_MS = 60_000; // for the browser to finish saving it

async function download(address, pressed) {
  const note = noteBeside(pressed);
  setNote(note, "quiet", "Making the file…");
  try {
    const response = await askServer(address);
    if (!response.ok) {
      const body = await response.json().catch(() => null);
      setNote(note, "note problem", "");
      showRefusal(note, response.status, body);
      note.scrollIntoView({ block: "nearest" });
      return;
    }
    const name = fileName(response);
    save(await response.blob(), name);
    showWarnings(note, name, response);
  } catch {
    setNote(note, "note problem", "The file could not be fetched. Try again.");
  }
}

// Returns the one note that follows a link's or a button's part of the page.
function noteBeside(pressed) {
  const part = pressed.closest("figure, p, h2, dl, .controls");
  if (!part.nextElementSibling?.matches("[data-download-note]")) {
    const note = document.createElement("p");
    note.role = "status";
    note.dataset.downloadNote = "";
    part.after(note);
  }
  return part.nextElementSibling;
}

function setNote(note, className, text) {
  note.className = className;
  note.textContent = text;
}

function showWarnings(note, name, response) {
  const warnings = decodeURIComponent(response.headers.get("Ionrepo-Warning") ?? "");
  if (!warnings) {
    note.remove();
    return;
  }
  setNote(note, "note", `About ${name}: ${warnings}`);
  note.scrollIntoView({ block: "nearest" });
}

// Returns the name that the server gives the file. A figure that pages show has none, and is named for its route.
function fileName(response) {
  const disposition = response.headers.get("Content-Disposition") ?? "";
  const plainName = disposition.match(/filename="(.+)"/);
  if (plainName) return plainName[1];
  const encodedName = disposition.match(/filename\*=utf-8''(.+)/i);
  if (encodedName) return decodeURIComponent(encodedName[1]);
  const address = new URL(response.url);
  return `${address.pathname.split("/").at(-1)}.${address.searchParams.get("format")}`;
}

function save(content, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(content);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), KEEP_FILE_MS);
}

// The document listens, as a table's links are exchanged with its rows.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-download]");
  if (!link || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  download(link.href, link);
});

for (const form of document.querySelectorAll("form[data-download]")) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const button = event.submitter;
    const action = button.getAttribute("formaction") ?? form.getAttribute("action");
    download(`${action}?${new URLSearchParams(new FormData(form, button))}`, button);
  });
}
