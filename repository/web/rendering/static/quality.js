// The Quality page works without this script. With it, there are fewer clicks and no removal by mistake.

const chartForm = document.querySelector("#charts form");
chartForm?.addEventListener("change", () => chartForm.requestSubmit());

for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", (event) => {
    if (!confirm(form.dataset.confirm)) event.preventDefault();
  });
}

// A note is of today by default, which only the browser knows in its user's time zone.
const noteDay = document.querySelector("#notes input[type=date]");
if (noteDay && !noteDay.value) {
  const now = new Date();
  noteDay.valueAsDate = new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate()));
}
