// Sorts and filters tables in place: the browser does it for a table that it has whole, and the server for a longer one.

const TYPING_PAUSE_MS = 200;
const collator = new Intl.Collator("en", { numeric: true });

// Hides the rows that lack any of the typed words.
export function hideRowsWithout(rows, typed) {
  const words = typed.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const texts = [...row.cells].map((cell) => cell.textContent);
    const line = texts.join(" ").toLowerCase();
    row.hidden = !words.every((word) => line.includes(word));
  }
}

// Returns the server's rank of a cell; in a table that has none, its number or its text. An empty cell gives null.
function sortValue(cell) {
  const text = cell?.dataset.rank ?? cell?.textContent.trim() ?? "";
  if (text === "" || text === "-") return null;
  const number = Number(text.replace(/[,%]/g, ""));
  return Number.isNaN(number) ? text : number;
}

function compareValues(first, second) {
  const areNumbers = typeof first === "number" && typeof second === "number";
  return areNumbers ? first - second : collator.compare(first, second);
}

// Sorts by a heading's column, or reverses that order. Empty cells come last either way.
function sortInBrowser(heading) {
  const order = heading.ariaSort === "ascending" ? "descending" : "ascending";
  const sign = order === "ascending" ? 1 : -1;
  const body = heading.closest("table").tBodies[0];
  const entries = [...body.rows].map((row) => ({ row, value: sortValue(row.cells[heading.cellIndex]) }));
  const filled = entries.filter(({ value }) => value !== null);
  const empty = entries.filter(({ value }) => value === null);
  filled.sort((first, second) => sign * compareValues(first.value, second.value));
  body.append(...[...filled, ...empty].map(({ row }) => row));

  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.ariaSort = order;
}

// A table of the macro `table` in answers.html.
class AnswerTable {
  constructor(box) {
    this.box = box;
    this.isWhole = "whole" in box.dataset;
    this.filterField = box.querySelector(".sift");
    this.status = box.querySelector("[role=status]");
    this.typingTimer = null;
    this.loading = null;

    this.filterField?.addEventListener("input", () => this.filter(this.filterField.value));
    box.addEventListener("click", (event) => {
      const link = event.target.closest("th a, a[rel]");
      if (!link || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.follow(link);
    });
  }

  filter(typed) {
    if (!this.isWhole) {
      clearTimeout(this.typingTimer);
      this.typingTimer = setTimeout(() => this.load({ filter: typed, page: "" }), TYPING_PAUSE_MS);
      return;
    }
    const rows = [...this.box.querySelector("tbody").rows];
    hideRowsWithout(rows, typed);
    const nMatching = rows.filter((row) => !row.hidden).length;
    this.status.textContent = typed.trim() ? `${nMatching} of ${rows.length} rows match` : "";
  }

  // Follows the link of a heading, or that to the previous or the next page.
  follow(link) {
    const heading = link.closest("th");
    if (this.isWhole) {
      sortInBrowser(heading);
      return;
    }
    const parameters = new URL(link.href).searchParams;
    const changes = {
      sort: parameters.get(`${this.box.id}_sort`),
      page: parameters.get(`${this.box.id}_page`),
      filter: this.filterField.value,
    };
    const sameLink = heading ? `th:nth-child(${heading.cellIndex + 1}) a` : `a[rel=${link.rel}]`;
    this.load(changes, sameLink);
  }

  // Exchanges the rows for those that the server gives after these changes, and then focuses what `toFocus` selects.
  async load(changes, toFocus) {
    this.loading?.abort();
    this.loading = new AbortController();
    const { signal } = this.loading;
    const address = this.addressWith(changes);
    this.box.ariaBusy = "true";
    try {
      const response = await fetch(address, { signal });
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      this.takeRowsFrom(page.getElementById(this.box.id));
      history.replaceState(null, "", address);
      if (toFocus) (this.box.querySelector(toFocus) ?? this.box.querySelector(".scroll")).focus();
    } catch {
      if (signal.aborted) return;
      this.status.textContent = "These rows could not be fetched. Reload the page.";
    }
    this.box.ariaBusy = null;
  }

  // The filter field stays, so that typing goes on.
  takeRowsFrom(newBox) {
    const { scrollLeft } = this.box.querySelector(".scroll");
    this.box.querySelector(".rows").replaceWith(newBox.querySelector(".rows"));
    this.box.querySelector(".scroll").scrollLeft = scrollLeft;
    this.status.textContent = newBox.querySelector("[role=status]").textContent;
  }

  // Returns the page's address with some of this table's parameters changed. Those of other tables stay.
  addressWith(changes) {
    const address = new URL(location);
    for (const [what, value] of Object.entries(changes)) {
      const name = `${this.box.id}_${what}`;
      if (value) address.searchParams.set(name, value);
      else address.searchParams.delete(name);
    }
    return address;
  }
}

// Lets a table that a template writes out itself, as for ticking rows, be sorted too.
function addSortButtons(table) {
  for (const heading of table.querySelectorAll("thead th:not(:has(input, button, a, .unseen))")) {
    const button = document.createElement("button");
    button.type = "button";
    button.addEventListener("click", () => sortInBrowser(heading));
    button.append(...heading.childNodes);
    heading.append(button);
  }
}

for (const box of document.querySelectorAll(".table")) new AnswerTable(box);
for (const table of document.querySelectorAll("main table:not(.table table)")) addSortButtons(table);
