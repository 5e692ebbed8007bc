// The pages work without this file. It checks forms before their files are sent, shows progress, and follows jobs.

const EXCERPT_BYTES = 8e6; // of all files together

function enhanceDrop(zone) {
  const input = zone.querySelector("input");
  for (const name of ["dragover", "dragleave", "drop"]) {
    zone.addEventListener(name, (event) => {
      event.preventDefault();
      zone.classList.toggle("over", name === "dragover");
      if (name !== "drop") return;
      input.files = event.dataTransfer.files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    });
  }
}

function enhanceTerm(input) {
  const complete = async () => {
    const typed = input.value;
    const response = await fetch(`/api/v1/terms/${input.name}?q=${encodeURIComponent(typed)}`);
    const names = response.ok ? await response.json() : [];
    if (typed === input.value) input.list.replaceChildren(...names.map((name) => new Option(name, name)));
  };
  input.addEventListener("input", complete);
  input.addEventListener("focus", complete);
}

// Asks the server what is wrong with a form. It gets each file's start, for the header, and its end, for Parquet's.
async function check(form) {
  const data = new FormData(form);
  const files = form.querySelector("#columns") ? data.getAll("files") : [];
  const part = Math.floor(Math.min(1e6, EXCERPT_BYTES / files.length / 2));
  data.delete("files");
  for (const file of files) {
    data.append("files", file.size > 2 * part ? new Blob([file.slice(0, part), file.slice(-part)]) : file, file.name);
  }
  const response = await fetch("/api/v1/uploads/check", { method: "POST", body: data }).catch(() => null);
  if (response?.ok) return response.json();
  const problems = response?.status === 400 ? { form: (await response.json()).error } : {};
  return { problems, doubts: {}, formats: {}, headers: [] };
}

function showFormats(form, { formats, doubts }) {
  const names = Object.keys(formats);
  const textContent = names.length
    ? `Recognized: ${[...new Set(Object.values(formats))].join(", ")}${names.length > 1 ? ` (${names.length} files)` : ""}.`
    : (doubts.columns ?? doubts.files ?? "");
  Object.assign(form.querySelector("#formats"), { textContent, hidden: !textContent, className: names.length ? "quiet" : "note" });
  if (doubts.columns) form.querySelector("#columns").open = true;
}

// Makes each column's field a choice among the file's own headers, where those are known.
function offerHeaders(form, headers) {
  for (const old of form.querySelectorAll("#columns [name]")) {
    const field = document.createElement(headers.length ? "select" : "input");
    const choices = [...new Set(["", ...headers, old.value])];
    if (headers.length) field.append(...choices.map((name) => new Option(name, name)));
    old.replaceWith(Object.assign(field, { name: old.name, value: old.value }));
  }
}

// Marks the fields that messages concern, and returns the messages under the fields' labels.
function markFields(form, messages) {
  form.querySelectorAll("[aria-invalid]").forEach((field) => field.removeAttribute("aria-invalid"));
  const lines = Object.entries(messages).map(([name, message]) => {
    const field = name === "files" ? null : form.elements[name];
    (field ?? form.querySelector(`#${name}`))?.closest("details")?.setAttribute("open", "");
    field?.setAttribute("aria-invalid", "true");
    const label = name === "samples" ? "Sample sheet" : field?.labels[0].firstChild.textContent;
    return label ? `${label}: ${message}` : message;
  });
  return lines.join("\n");
}

function enhanceUpload(form) {
  const bar = form.querySelector("progress");
  const alert = form.querySelector("[role=alert]");
  const button = form.querySelector("button");
  const label = button.textContent;
  let doubted = "";
  let latest = 0;
  const refuse = (message) => {
    Object.assign(alert, { textContent: message, hidden: false });
    alert.scrollIntoView({ block: "nearest" });
    bar.hidden = true;
    button.disabled = false;
  };

  form.addEventListener("change", async ({ target }) => {
    target.removeAttribute("aria-invalid");
    button.textContent = label;
    doubted = "";
    if (!form.querySelector("#columns") || !/^(files|column_.*)$/.test(target.name)) return;
    const [turn, file] = [++latest, form.elements.files.files[0]];
    const found = await check(form);
    if (turn === latest) showFormats(form, found);
    if (file === form.elements.files.files[0] && target.name === "files") offerHeaders(form, found.headers);
  });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const data = new FormData(form);
    if ([...data.values()].reduce((sum, file) => sum + (file.size ?? 0), 0) > form.dataset.maxMb * 1e6) {
      return refuse(`These files are larger than the limit of ${form.dataset.maxMb} MB.`);
    }
    alert.hidden = button.disabled = true;
    if ("check" in form.dataset) {
      const { problems, doubts } = await check(form);
      if (Object.keys(problems).length) return refuse(`${markFields(form, problems)}\nNothing was sent yet.`);
      const said = markFields(form, doubts);
      if (said && said !== doubted) {
        doubted = said;
        button.textContent = `${label} anyway`;
        return refuse(`${said}\nNothing was sent yet.`);
      }
    }
    const request = new XMLHttpRequest(); // fetch cannot report the progress of sending
    request.upload.onprogress = ({ loaded, total }) => Object.assign(bar, { max: total, value: loaded });
    request.onerror = () => refuse("The files did not reach the server. Nothing was stored.");
    request.onload = () => {
      if (request.status === 202) location.assign(request.response.url.replace("/api/v1", ""));
      else refuse(request.response?.error ?? `The server refused the files (${request.status}).`);
    };
    request.responseType = "json";
    request.open("POST", `/api/v1${form.getAttribute("action")}`);
    request.send(data);
    bar.hidden = false;
  });
  addEventListener("pageshow", () => ([button.disabled, bar.hidden] = [false, true])); // as after Back
}

async function follow(box) {
  const status = box.querySelector("[role=status]");
  try {
    const job = await (await fetch(box.dataset.url)).json();
    if (!["queued", "running"].includes(job.status)) return location.reload();
    if (job.progress) {
      status.textContent = job.progress.what;
      Object.assign(box.querySelector("progress"), { max: job.progress.total, value: job.progress.done });
    } else if (job.status === "running") status.textContent = "Starting.";
  } catch {
    status.textContent = "The server does not answer. The work goes on when it is back.";
  }
  setTimeout(follow, 700, box);
}

document.querySelectorAll("form[data-max-mb]").forEach(enhanceUpload);
document.querySelectorAll("form[data-max-mb] .drop").forEach(enhanceDrop);
document.querySelectorAll("input[list$=-terms]").forEach(enhanceTerm);
document.querySelectorAll("#job").forEach(follow);
