// Adds to a table with a tick for each row: a filter, and ticking many rows at once.

import { hideRowsWithout } from "./tables.js";

class ChoosingTable {
  constructor(box) {
    this.box = box;
    this.rows = [...box.querySelectorAll("tbody tr")];
    this.tickAll = box.querySelector("thead input");
    this.lastClicked = null;

    const filter = box.querySelector("input[type=search]");
    filter.addEventListener("keydown", (event) => {
      if (event.key === "Enter") event.preventDefault(); // which would send the form
    });
    filter.addEventListener("input", () => {
      hideRowsWithout(this.rows, filter.value);
      this.showCount();
    });
    box.addEventListener("click", (event) => {
      if (event.target.type === "checkbox") this.tickAlong(event.target, event.shiftKey);
    });

    this.tickAll.hidden = !box.querySelector("tbody input[type=checkbox]");
    box.querySelector(".controls").hidden = false;
    this.showCount();
  }

  // In the order in which the rows are sorted at the moment.
  visibleTicks() {
    return [...this.box.querySelectorAll("tbody tr:not([hidden]) input[type=checkbox]")];
  }

  // The tick in the heading sets all visible ones. With Shift, a tick sets those from the one that was clicked before.
  tickAlong(clicked, withShift) {
    const ticks = this.visibleTicks();
    let followers = [];
    if (clicked === this.tickAll) {
      followers = ticks;
    } else if (withShift && ticks.includes(this.lastClicked)) {
      const ends = [ticks.indexOf(this.lastClicked), ticks.indexOf(clicked)];
      followers = ticks.slice(Math.min(...ends), Math.max(...ends) + 1);
    }
    for (const tick of followers) tick.checked = clicked.checked;
    this.lastClicked = clicked;
    this.showCount();
  }

  showCount() {
    if (this.tickAll.hidden) return;
    const ticks = this.visibleTicks();
    this.tickAll.checked = ticks.length > 0 && ticks.every((tick) => tick.checked);

    const chosenRows = this.rows.filter((row) => row.querySelector(":checked"));
    const nHidden = chosenRows.filter((row) => row.hidden).length;
    let count = `${chosenRows.length} of ${this.rows.length} chosen`;
    if (nHidden) count += `, ${nHidden} of them hidden by the filter`;
    this.box.querySelector("[aria-live]").textContent = count;
  }
}

for (const box of document.querySelectorAll(".choosing")) new ChoosingTable(box);
