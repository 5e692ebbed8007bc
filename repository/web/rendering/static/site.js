// What every page shares. The pages can be read without any script.

import "./downloads.js";
import "./figures.js";
import "./tables.js";

// On a narrow screen the filters are folded away behind a button.
for (const button of document.querySelectorAll("button.fold")) {
  button.addEventListener("click", () => {
    button.ariaExpanded = String(button.ariaExpanded !== "true");
  });
}

// A page that Back restores from memory still has the edits that led away from it. Its forms must say what it shows.
addEventListener("pageshow", (event) => {
  if (!event.persisted) return;
  for (const form of document.querySelectorAll("form[autocomplete=off]")) form.reset();
});
