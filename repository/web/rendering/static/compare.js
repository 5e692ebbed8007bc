// Another column has other values to choose from, which the server lists.

const { by: column, a: sideA, b: sideB } = document.querySelector("select[name=by]").form.elements;

column.addEventListener("change", () => {
  sideA.value = "";
  sideB.value = "";
  for (const list of column.form.querySelectorAll("select[multiple]")) list.selectedIndex = -1;
  column.form.requestSubmit();
});
