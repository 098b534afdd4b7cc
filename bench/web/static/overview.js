import { get, poll } from "./api.js";
import { h, show } from "./dom.js";
import { tile } from "./tile.js";

// The central database, which names each channel's computer, is read-only.
const heldUp = (channel) => channel.waiting && { ...channel.waiting, canAnswer: !channel.computer };

export function overview(page, signal) {
  async function update() {
    const { bench, channels } = await get("channels");
    if (signal.aborted) return;
    const sections = [...Map.groupBy(channels, (each) => [each.computer, each.bench].filter(Boolean).join(" · "))].map(([name, group]) =>
      h(
        "section",
        {},
        h("h2", {}, name, name === bench.name && h("span.quiet", {}, bench.up ? " · up" : " · down: nothing queued will start")),
        h(".tiles", {}, group.map((each) => tile(each.channel, each.run, { queued: each.queued, held: heldUp(each) }))),
      ),
    );
    show(page, sections.length ? sections : h(".card", {}, "No runs yet. Start one with 'cellbench run', or keep a bench running with 'cellbench up'."));
    // A whole lab is much to fetch, and its news comes only every few seconds.
    if (channels.some((each) => each.computer)) await new Promise((wake) => setTimeout(wake, 2000));
  }
  poll(signal, 0.4, update, { watchesConnection: true });
}
