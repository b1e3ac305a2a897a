// Each port with its load and its last frames.

import { h } from "./dom.js";
import { PAGE_SIZE, badge, link, pager, sentence } from "./parts.js";

const CLOCK = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
});

function frameRow(frame) {
  return h(
    frame.sent ? "tr.sent" : "tr",
    h("td.muted", CLOCK.format(new Date(frame.timestamp))),
    h("td.muted", frame.sent ? "→ sent" : "← received"),
    h("td", frame.text),
  );
}

function card(port) {
  const state = port.open ? "normal" : port.problem ? "offline" : "waiting";
  return h(
    "section.card.port",
    { "data-state": state, "data-key": port.name },
    h("div.heading", h("h2", port.name), badge(state, port.open ? "Open" : "Closed")),
    h(
      "p.facts.muted",
      port.settings && h("span", port.settings),
      port.devices.map((name) => h("span", h("a", { href: link(["devices", name]) }, name))),
    ),
    port.problem && h("p.problem", sentence(port.problem)),
    h("label.load", "Line load", h("progress", { value: port.load }), h("b", `${Math.round(port.load * 100)} %`)),
    h(
      "div.frames",
      port.frames.length ? h("table", h("tbody", port.frames.map(frameRow))) : h("p.muted", "No frames yet."),
    ),
  );
}

export async function portsPage({ get, query }) {
  const { total, ports } = await get("ports", { ...query, limit: PAGE_SIZE });
  return {
    title: "Ports",
    find: "Find a port or device",
    lead: h("h1", "Ports"),
    view: [h("div.cards.wide", ports.map(card)), pager(["ports"], query, total, "port")],
  };
}
