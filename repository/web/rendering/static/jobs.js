// Shows a job's progress, and reloads its page when it has ended.

import { askServer } from "./server.js";

const INTERVAL_MS = 700;

async function follow(box) {
  const status = box.querySelector("[role=status]");
  const bar = box.querySelector("progress");
  try {
    const job = await (await askServer(box.dataset.url)).json();
    if (!["queued", "running"].includes(job.status)) {
      location.reload();
      return;
    }
    if (job.progress) {
      status.textContent = job.progress.what;
      bar.max = job.progress.total;
      bar.value = job.progress.done;
    } else if (job.status === "running") {
      status.textContent = "Starting.";
    }
  } catch {
    status.textContent = "The server does not answer. The work goes on when it is back.";
  }
  setTimeout(follow, INTERVAL_MS, box);
}

const box = document.querySelector("#job");
if (box) follow(box);
