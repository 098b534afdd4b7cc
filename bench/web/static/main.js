import { act, get, poll } from "./api.js";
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
const asking = new AbortController();
poll(asking.signal, 0, async () => {
  const { central } = await get("about");
  for (const id of ["start", "stop-everything"]) document.getElementById(id).hidden = central;
  document.getElementById("central").hidden = !central;
  asking.abort();
});
addEventListener("hashchange", route);
route();
