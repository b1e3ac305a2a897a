// Every device at a glance, those in trouble first.

import { h } from "./dom.js";
import { outputSummary } from "./outputs.js";
import { PAGE_SIZE, STATES, age, badge, findings, icon, link, pager, quality, reading } from "./parts.js";
import { sparkline } from "./plot.js";

const SPARKLINE_SECONDS = 60;

function filters(counts, query) {
  const total = Object.values(counts).reduce((sum, each) => sum + each, 0);
  const chip = (state, number, ...label) =>
    h(
      "a.chip",
      { href: link([], { state, find: query.find }), "aria-current": state === query.state && "true" },
      label,
      h("b", String(number)),
    );
  const shown = Object.entries(counts).filter(([state, number]) => number || state === query.state);
  return h(
    "nav.chips",
    { "aria-label": "Devices by state" },
    chip(undefined, total, "All devices"),
    shown.map(([state, number]) => chip(state, number, icon(state), STATES[state])),
  );
}

function card(device) {
  const [first, ...others] = device.live;
  const mark = (tag) => device.online && tag.quality !== "good" && quality({ ...tag, reason: null });
  return h(
    "a.card.device",
    { href: link(["devices", device.name]), "data-state": device.state, "data-key": device.name },
    h("div.heading", h("h2", device.name), badge(device.state)),
    h("p.muted.clip", device.description || device.mapping),
    first && [
      h("div.headline", reading(first, 6), sparkline(device.trend, SPARKLINE_SECONDS)),
      h("div.line.muted", h("span.clip", first.name), mark(first), h("span.age", age(first))),
    ],
    others.map((tag) => h("div.line.ruled", h("span.muted.clip", tag.name), mark(tag), reading(tag, 6))),
    // A healthy device may lack an optional probe for years, which is no news.
    findings(device.state === "normal" ? { ...device, not_good: {} } : device, 3),
  );
}

export async function overview({ get, status, query }) {
  const { total, devices } = await get("devices", { ...query, limit: PAGE_SIZE, trend: SPARKLINE_SECONDS });
  return {
    find: "Find a device",
    lead: filters(status.devices, query),
    view: [h("div.cards", devices.map(card)), pager([], query, total, "device")],
    strip: outputSummary(status.outputs),
  };
}
