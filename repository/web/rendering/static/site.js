// What every page shares. The pages can be read without it.

import "./figures.js";
import "./tables.js";

// On a narrow screen the filters are folded away behind a button.
for (const button of document.querySelectorAll("button.fold")) {
  button.addEventListener("click", () => (button.ariaExpanded = String(button.ariaExpanded !== "true")));
}
