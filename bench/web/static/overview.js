// The first page: a tile for each channel, under the name of its bench.

import { getChannels } from "./api.js";
import { create, div, show } from "./dom.js";
import { poll, sleep } from "./polling.js";
import { channelTile } from "./tile.js";

const POLL_SECONDS = 0.4;
// A whole lab is much to fetch, and is synced only every few seconds.
const CENTRAL_PAUSE_SECONDS = 2;
const NO_RUNS =
  "No runs yet. Start one with 'cellbench run', or keep a bench running with 'cellbench up'.";

/** @param {Api.ChannelInfo} channel */
function benchTitle(channel) {
  return [channel.computer, channel.bench].filter(Boolean).join(" · ");
}

/**
 * @param {string} title
 * @param {Api.ChannelInfo[]} channels
 * @param {Api.BenchInfo} queuedFor The bench that runs are queued for.
 */
function benchSection(title, channels, queuedFor) {
  const heading = create("h2", {}, title);
  if (title === queuedFor.name) {
    const state = queuedFor.up ? " · up" : " · down: nothing queued will start";
    heading.append(create("span", { className: "quiet" }, state));
  }
  return create("section", {}, heading, div("tiles", channels.map(channelTile)));
}

/**
 * Fills the page with the channels, and keeps them up to date.
 * @param {HTMLElement} page
 * @param {AbortSignal} signal
 */
export function overviewPage(page, signal) {
  async function update() {
    const { bench, channels } = await getChannels();
    if (signal.aborted) {
      return;
    }
    const sections = [];
    for (const [title, group] of Map.groupBy(channels, benchTitle)) {
      sections.push(benchSection(title, group, bench));
    }
    show(page, sections.length > 0 ? sections : div("card", NO_RUNS));
    if (channels.some((channel) => channel.computer)) {
      await sleep(CENTRAL_PAUSE_SECONDS);
    }
  }

  poll(signal, POLL_SECONDS, update, { watchesConnection: true });
}
