// Sorts and filters tables in place. The browser does it for a table that it has whole, and the server for a longer one.

const collator = new Intl.Collator("en", { numeric: true });

// The server's rank of a cell; in a table that has none, its number or its text. Empty cells give null.
function valueOf(cell) {
  const text = cell?.dataset.rank ?? cell?.textContent.trim() ?? "";
  if (text === "" || text === "-") return null;
  const number = Number(text.replace(/[,%]/g, ""));
  return Number.isNaN(number) ? text : number;
}

function sortHere(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const body = heading.closest("table").tBodies[0];
  const rows = [...body.rows].map((row) => [valueOf(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
  });
  body.append(...rows.map(([, row]) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

function filterHere(box, typed) {
  const words = typed.toLowerCase().split(/\s+/);
  const rows = [...box.querySelector("tbody").rows];
  for (const row of rows) {
    const line = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => line.includes(word));
  }
  const count = rows.filter((row) => !row.hidden).length;
  box.querySelector("[role=status]").textContent = typed.trim() && `${count} of ${rows.length} rows match`;
}

// Exchanges a table's rows for those at another address. Its filter field stays, so that typing goes on.
async function load(box, address, focused) {
  box.loading?.abort();
  const { signal } = (box.loading = new AbortController());
  const status = box.querySelector("[role=status]");
  box.ariaBusy = "true";
  try {
    const text = await (await fetch(address, { signal })).text();
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById(box.id);
    const left = box.querySelector(".scroll").scrollLeft;
    box.querySelector(".rows").replaceWith(fresh.querySelector(".rows"));
    box.querySelector(".scroll").scrollLeft = left;
    status.textContent = fresh.querySelector("[role=status]").textContent;
    history.replaceState(null, "", address);
    if (focused) (box.querySelector(focused) ?? box.querySelector(".scroll")).focus();
  } catch {
    if (signal.aborted) return;
    status.textContent = "These rows could not be fetched. Reload the page.";
  }
  box.ariaBusy = null;
}

// This page's address, with some of a table's parameters changed. Those of other tables stay.
function addressWith(box, changes) {
  const address = new URL(location);
  for (const [name, value] of Object.entries(changes)) {
    if (value) address.searchParams.set(`${box.id}_${name}`, value);
    else address.searchParams.delete(`${box.id}_${name}`);
  }
  return address;
}

for (const box of document.querySelectorAll(".table")) {
  const isWhole = "whole" in box.dataset;
  const field = box.querySelector(".sift");
  let timer;
  field?.addEventListener("input", () => {
    if (isWhole) return filterHere(box, field.value);
    clearTimeout(timer);
    timer = setTimeout(() => load(box, addressWith(box, { filter: field.value, page: "" })), 200);
  });
  box.addEventListener("click", (event) => {
    const link = event.target.closest("th a, a[rel]");
    if (!link || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const heading = link.closest("th");
    if (isWhole) return sortHere(heading);
    const asked = (name) => new URL(link.href).searchParams.get(`${box.id}_${name}`);
    const focused = heading ? `th:nth-child(${heading.cellIndex + 1}) a` : `a[rel=${link.rel}]`;
    load(box, addressWith(box, { sort: asked("sort"), page: asked("page"), filter: field.value }), focused);
  });
}

// A table that a template writes out itself, as for ticking rows, sorts too.
for (const table of document.querySelectorAll("main table:not(.table table)")) {
  if (table.tBodies.length !== 1 || table.querySelector("[rowspan], [colspan]")) continue;
  for (const heading of table.querySelectorAll("thead th:not(:has(input, button, a))")) {
    if (!heading.textContent.trim()) continue;
    const button = Object.assign(document.createElement("button"), { type: "button", onclick: () => sortHere(heading) });
    button.append(...heading.childNodes);
    heading.append(button);
  }
}
