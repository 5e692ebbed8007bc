// Another column has other values to choose from, which the server lists.
document.querySelector("select[name=by]").addEventListener("change", ({ target }) => {
  for (const side of target.form.querySelectorAll("[data-side]")) side.value = "";
  target.form.requestSubmit();
});
