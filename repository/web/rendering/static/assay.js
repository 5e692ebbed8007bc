// The downloads are those of the assay that the page shows. While the form says something else, they are held back,
// so that nobody takes them for the form's.

function holdBackDownloads(isOutdated) {
  for (const button of document.querySelectorAll(".downloads button")) button.disabled = isOutdated;
  document.querySelector("#outdated")?.toggleAttribute("hidden", !isOutdated);
}

const form = document.querySelector("#assay");
form.addEventListener("input", () => holdBackDownloads(true));
form.addEventListener("reset", () => holdBackDownloads(false));

// Something may have been typed before this script was loaded.
const typedFields = form.querySelectorAll("textarea, input[type=text], input[type=number]");
if ([...typedFields].some((field) => field.value !== field.defaultValue)) holdBackDownloads(true);
