// Starts the page: sets up the header, and shows the view that the address names.

import { getAbout, keepTokenFromLink, stopEverything } from "./api.js";
import { byId } from "./dom.js";
import { historyPage, overlayPage } from "./history.js";
import { overviewPage } from "./overview.js";
import { poll } from "./polling.js";
import { runPage } from "./run.js";
import { openStartDialog } from "./start.js";

/** @type {Record<string, (page: HTMLElement, signal: AbortSignal, argument: string) => void>} */
const PAGES = { run: runPage, history: historyPage, overlay: overlayPage };

// Aborted when the user leaves a view, which ends its polling.
let leaving = new AbortController();

function showPage() {
  leaving.abort();
  leaving = new AbortController();
  const page = document.createElement("main");
  document.querySelector("main")?.replaceWith(page);
  const match = location.hash.match(/^#\/(run|history|overlay)\/?([\d,]*)$/);
  if (match) {
    const [, name, argument] = match;
    PAGES[name](page, leaving.signal, argument);
  } else {
    overviewPage(page, leaving.signal);
  }
}

/** Sets up the header's buttons. They are hidden for the central database, which is read-only. */
function setUpHeader() {
  const startButton = byId("start");
  const stopButton = byId("stop-everything");
  startButton.onclick = openStartDialog;
  stopButton.onclick = () => {
    if (confirm("Stop every run, and empty the queue?")) {
      stopEverything();
    }
  };
  const answered = new AbortController();
  poll(answered.signal, 0, async () => {
    const { central } = await getAbout();
    startButton.hidden = central;
    stopButton.hidden = central;
    byId("central").hidden = !central;
    answered.abort();
  });
}

keepTokenFromLink();
setUpHeader();
addEventListener("hashchange", showPage);
showPage();
