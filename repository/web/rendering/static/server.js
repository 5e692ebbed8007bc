// Asking the server from a script, and showing why it refused.

// With this header the server words its messages for this page, and advises only what the page's form has.
export const PAGE_HEADERS = { "Ionrepo-Page-Options": `[${document.body.dataset.options}]` };

export function askServer(address, options = {}) {
  return fetch(address, { ...options, headers: PAGE_HEADERS });
}

// Fills a note with the reason for a refusal. `body` is the response's JSON, or null if it had none.
export function showRefusal(note, status, body) {
  if (status !== 401) {
    note.textContent = body?.error ?? `The server refused this (${status}).`;
    return;
  }
  const link = document.createElement("a");
  link.href = `/login?${new URLSearchParams({ next: location.pathname + location.search })}`;
  link.textContent = "Sign in and return to this page";
  note.replaceChildren("Your session has ended. ", link, ".");
}
