// The Quality page works without this script; with it, there are fewer clicks and no removal by mistake.
const view = document.getElementById("view");
view?.addEventListener("change", () => view.requestSubmit());

for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", (event) => confirm(form.dataset.confirm) || event.preventDefault());
}

for (const day of document.querySelectorAll("#notes input[type=date]")) {
  const now = new Date();
  day.value ||= new Date(now - now.getTimezoneOffset() * 60_000).toISOString().slice(0, 10);
}
