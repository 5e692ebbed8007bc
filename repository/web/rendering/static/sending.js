// Sends a form with files to the API, shows their progress, and then leads to the job's page.

import { check, hasColumns, markFields, offerHeaders, showFormats } from "./checking.js";
import { PAGE_HEADERS, showRefusal } from "./server.js";

const API = "/api/v1";

class FileForm {
  constructor(form) {
    this.form = form;
    this.bar = form.querySelector("progress");
    this.alert = form.querySelector("[role=alert]");
    this.button = form.querySelector("button");
    this.buttonLabel = this.button.textContent;
    this.doubtsShown = ""; // which a second press of the button overrules
    this.nChecks = 0;

    form.addEventListener("change", (event) => this.fieldChanged(event.target));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.submit();
    });
    addEventListener("pageshow", () => this.becomeReady()); // as after Back
  }

  async fieldChanged(field) {
    field.removeAttribute("aria-invalid");
    this.button.textContent = this.buttonLabel;
    this.doubtsShown = "";
    const concernsFormat = field.name === "files" || field.name.startsWith("column_");
    if (!hasColumns(this.form) || !concernsFormat) return;

    // The form may change again before the answer comes, which is then out of date.
    this.nChecks += 1;
    const thisCheck = this.nChecks;
    const firstFile = () => this.form.elements.files.files[0];
    const checkedFile = firstFile();
    const findings = await check(this.form);
    if (thisCheck === this.nChecks) showFormats(this.form, findings);
    if (field.name === "files" && checkedFile === firstFile()) offerHeaders(this.form, findings.headers);
  }

  async submit() {
    const data = new FormData(this.form);
    const { maxMb } = this.form.dataset;
    const nBytes = [...data.values()].reduce((sum, value) => sum + (value.size ?? 0), 0);
    if (nBytes > maxMb * 1e6) {
      this.refuse(`These files are larger than the limit of ${maxMb} MB.`);
      return;
    }
    this.alert.hidden = true;
    this.button.disabled = true;
    const objections = "check" in this.form.dataset ? await this.objections() : "";
    if (objections) this.refuse(`${objections}\nNothing was sent yet.`);
    else this.send(data);
  }

  // Returns the form's problems, or else doubts that were not shown yet, or else nothing.
  async objections() {
    const { problems, doubts } = await check(this.form);
    if (Object.keys(problems).length) return markFields(this.form, problems);
    const doubtLines = markFields(this.form, doubts);
    if (!doubtLines || doubtLines === this.doubtsShown) return "";
    this.doubtsShown = doubtLines;
    this.button.textContent = `${this.buttonLabel} anyway`;
    return doubtLines;
  }

  send(data) {
    const request = new XMLHttpRequest(); // fetch cannot report the progress of sending
    request.upload.onprogress = (event) => {
      this.bar.max = event.total;
      this.bar.value = event.loaded;
    };
    request.onerror = () => this.refuse("The files did not reach the server. Nothing was stored.");
    request.onload = () => {
      if (request.status === 202) {
        location.assign(request.response.url.replace(API, ""));
      } else {
        showRefusal(this.alert, request.status, request.response);
        this.revealAlert();
      }
    };
    request.responseType = "json";
    request.open("POST", API + this.form.getAttribute("action"));
    for (const [name, value] of Object.entries(PAGE_HEADERS)) request.setRequestHeader(name, value);
    request.send(data);
    this.bar.hidden = false;
  }

  refuse(message) {
    this.alert.textContent = message;
    this.revealAlert();
  }

  revealAlert() {
    this.alert.hidden = false;
    this.alert.scrollIntoView({ block: "nearest" });
    this.becomeReady();
  }

  becomeReady() {
    this.bar.hidden = true;
    this.button.disabled = false;
  }
}

// Lets files be dropped anywhere on the label of a file field.
function acceptDrops(zone) {
  const input = zone.querySelector("input");
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("dragged-over");
  });
  zone.addEventListener("dragleave", () => zone.classList.remove("dragged-over"));
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("dragged-over");
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  });
}

for (const form of document.querySelectorAll("form[data-max-mb]")) new FileForm(form);
for (const zone of document.querySelectorAll(".drop")) acceptDrops(zone);
