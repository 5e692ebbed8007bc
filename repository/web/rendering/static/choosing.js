// Tables with a tick for each row work without this file. It adds filtering, and ticking many at once.

function enhanceChoosing(box) {
  const rows = [...box.querySelectorAll("tbody tr")];
  const search = box.querySelector("input[type=search]");
  const all = box.querySelector("thead input");
  const tick = (row) => row.querySelector("input[type=checkbox]");
  const shown = () => [...box.querySelectorAll("tbody tr:not([hidden]) input[type=checkbox]")];
  let last = null;

  const count = () => {
    const chosen = rows.filter((row) => tick(row)?.checked);
    const hidden = chosen.filter((row) => row.hidden).length;
    all.checked = shown().length > 0 && shown().every((own) => own.checked);
    box.querySelector("[aria-live]").textContent = all.hidden
      ? ""
      : `${chosen.length} of ${rows.length} chosen` + (hidden ? `, ${hidden} of them hidden by the filter` : "");
  };

  search.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  search.addEventListener("input", () => {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
    count();
  });

  box.addEventListener("click", ({ target, shiftKey }) => {
    if (target.type !== "checkbox") return;
    const ticks = shown();
    const [from, to] = [ticks.indexOf(last), ticks.indexOf(target)].sort((a, b) => a - b);
    const others = target === all ? ticks : shiftKey && from >= 0 ? ticks.slice(from, to + 1) : [];
    for (const own of others) own.checked = target.checked;
    last = target;
    count();
  });

  all.hidden = !rows.some(tick);
  box.querySelector(".controls").hidden = false;
  count();
}

document.querySelectorAll(".choosing").forEach(enhanceChoosing);
