import { act } from "./api.js";
import { historyPage, overlayPage } from "./history.js";
import { overview } from "./overview.js";
import { runPage } from "./run.js";
import { openStartDialog } from "./start.js";

const PAGES = { run: runPage, history: historyPage, overlay: overlayPage };
let leaving = new AbortController();

function route() {
  const [, name, argument] = location.hash.match(/^#\/(run|history|overlay)\/?([\d,]*)$/) ?? [];
  const page = document.createElement("main");
  leaving.abort();
  leaving = new AbortController();
  document.querySelector("main").replaceWith(page);
  (PAGES[name] ?? overview)(page, leaving.signal, argument);
}

document.getElementById("start").onclick = openStartDialog;
document.getElementById("stop-everything").onclick = () =>
  confirm("Stop every run, and empty the queue?") && act("stop-everything");
addEventListener("hashchange", route);
route();
