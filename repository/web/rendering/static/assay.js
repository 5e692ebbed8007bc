// A download follows the form. Once that is edited, it must not give an assay that nobody has seen.
document.querySelector("#assay").addEventListener("input", () => {
  document.querySelectorAll(".downloads button").forEach((button) => (button.disabled = true));
  document.querySelector("#outdated")?.removeAttribute("hidden");
});
