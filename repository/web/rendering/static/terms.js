// Completes the names of organisms and tissues as they are typed.

import { askServer } from "./server.js";

async function offerNames(input) {
  const typed = input.value;
  const response = await askServer(`/api/v1/terms/${input.name}?q=${encodeURIComponent(typed)}`);
  const names = response.ok ? await response.json() : [];
  const isStillCurrent = typed === input.value;
  if (isStillCurrent) input.list.replaceChildren(...names.map((name) => new Option(name, name)));
}

for (const input of document.querySelectorAll("input[list$=-terms]")) {
  input.addEventListener("input", () => offerNames(input));
  input.addEventListener("focus", () => offerNames(input));
}
