// What the pages that change something share. They all work without it.

import "./choosing.js";
import "./jobs.js";
import "./sending.js";
import "./terms.js";
