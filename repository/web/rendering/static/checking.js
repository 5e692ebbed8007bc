// Asks the server what is wrong with a form before its files are sent, and shows that on the form.

import { askServer } from "./server.js";

const ALL_EXCERPTS_BYTES = 8e6;
const LONGEST_PIECE_BYTES = 1e6;

// Only the upload form has the files' headers looked at, as only it lets their columns be named.
export function hasColumns(form) {
  return Boolean(form.querySelector("#columns"));
}

// Returns the `problems` and `doubts` by field, and the files' `formats` and `headers`.
export async function check(form) {
  const data = new FormData(form);
  const files = hasColumns(form) ? data.getAll("files") : [];
  const pieceBytes = Math.floor(Math.min(LONGEST_PIECE_BYTES, ALL_EXCERPTS_BYTES / files.length / 2));
  data.delete("files");
  for (const file of files) data.append("files", excerpt(file, pieceBytes), file.name);

  const response = await askServer("/api/v1/uploads/check", { method: "POST", body: data }).catch(() => null);
  if (response?.ok) return response.json();
  // A check that fails for any other reason holds nothing up. The upload itself then says what is wrong.
  const problems = response?.status === 400 ? { form: (await response.json()).error } : {};
  return { problems, doubts: {}, formats: {}, headers: [] };
}

// Returns a file's start, which has a table's header, followed by its end, which has Parquet's.
function excerpt(file, pieceBytes) {
  if (file.size <= 2 * pieceBytes) return file;
  return new Blob([file.slice(0, pieceBytes), file.slice(-pieceBytes)]);
}

// Says which formats were recognized, or else why none was.
export function showFormats(form, { formats, doubts }) {
  const note = form.querySelector("#formats");
  const nFiles = Object.keys(formats).length;
  if (nFiles) {
    const titles = [...new Set(Object.values(formats))].join(", ");
    note.textContent = nFiles > 1 ? `Recognized: ${titles} (${nFiles} files).` : `Recognized: ${titles}.`;
  } else {
    note.textContent = doubts.columns ?? doubts.files ?? "";
  }
  note.className = nFiles ? "quiet" : "note";
  note.hidden = !note.textContent;
  if (doubts.columns) form.querySelector("#columns").open = true;
}

// Makes each column's field a choice among the file's own headers, where those are known.
export function offerHeaders(form, headers) {
  for (const oldField of form.querySelectorAll("#columns [name]")) {
    const field = document.createElement(headers.length ? "select" : "input");
    if (headers.length) {
      const choices = new Set(["", ...headers, oldField.value]);
      for (const header of choices) field.append(new Option(header, header));
    }
    field.name = oldField.name;
    field.value = oldField.value;
    oldField.replaceWith(field);
  }
}

// Marks and unfolds the fields that messages concern. Returns the messages as lines, each after its field's label.
export function markFields(form, messages) {
  for (const field of form.querySelectorAll("[aria-invalid]")) field.removeAttribute("aria-invalid");
  const lines = Object.entries(messages).map(([name, message]) => {
    const field = name === "files" ? null : form.elements[name];
    const concerned = field ?? form.querySelector(`#${name}`);
    concerned?.closest("details")?.setAttribute("open", "");
    if (!field) return message;
    field.setAttribute("aria-invalid", "true");
    return `${field.labels[0].firstChild.textContent.trim()}: ${message}`;
  });
  return lines.join("\n");
}
