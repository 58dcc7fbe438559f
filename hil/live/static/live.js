// Shows each frame from the server. A frame holds only the parts that have changed.

import * as controls from "controls";
import { byId, make, setText, signed } from "elements";
import * as plots from "plots";
import { address, watch } from "server";

const METER_RANGE_DB = 60;
const SILENT_DBFS = -150;
const TONES = {
  good: ["locked", "aligned", "detected", "sending", "measured"],
  poor: ["weak", "warning"],
  bad: ["lost", "no link", "fault"],
};

let history = [];
let notices = [];
let refusal;

function showRefusal(text) {
  refusal = text;
  showNotices();
}

function showNotices() {
  const all = [...(refusal ? [{ code: "refused", text: refusal, tone: "error" }] : []), ...notices];
  const item = ({ code, text, tone }) =>
    make("li", { className: tone }, make("span", { className: "flag" }, code), text);
  byId("warnings").replaceChildren(...all.map(item));
}

function showReadout(id, text) {
  setText(byId(id), text);
  byId(id).style.setProperty("--letters", Math.max(text.length, 8));
}

function showRf(state) {
  byId("rf").dataset.state = state;
  setText(byId("rf-state"), { on: "RF ON", off: "RF OFF", unknown: "RF ?" }[state]);
}

function showMeters(chains) {
  chains.forEach(({ rms_dbfs, clipped }, at) => {
    const [, bar, flag, level] = byId("meters").children[at].children;
    bar.style.setProperty("--level", `${100 * (1 + rms_dbfs / METER_RANGE_DB)}%`);
    flag.hidden = !clipped;
    setText(level, rms_dbfs < SILENT_DBFS ? "silent" : `${signed(rms_dbfs, 0)} dBFS`);
  });
}

function meter(name, at) {
  return make(
    "div",
    { className: `meter ${at ? "orange" : "blue"}` },
    make("b", {}, name),
    make("span", { className: "bar" }),
    make("span", { className: "flag", hidden: true }, "CLIPPED"),
    make("output", { className: "value" }, "–"),
  );
}

const painters = {
  status(status) {
    showRf(status.rf);
    showReadout("link-state", status.link.toUpperCase());
    byId("link-state").dataset.tone = Object.keys(TONES).find((t) => TONES[t].includes(status.link));
    document.body.toggleAttribute("data-running", status.running !== null);
    setText(byId("doing"), status.doing);
    setText(byId("age"), status.age);
    controls.showStatus(status);
  },
  reading({ snr_db, beam, note, count }) {
    showReadout("snr", snr_db === null ? "–" : `${signed(snr_db)} dB`);
    showReadout("beam", beam);
    setText(byId("beam-note"), note);
    document.body.dataset.readings = count;
  },
  spectrum(spectrum) {
    plots.drawSpectrum(spectrum);
    showMeters(spectrum.chains);
  },
  interference({ text, edges_mhz }) {
    plots.drawInterference(edges_mhz);
    setText(byId("interference"), text);
    byId("interference").hidden = !text;
  },
  history(rows) {
    history = history.concat(rows);
    history = history.filter((row) => row.time_s > history.at(-1).time_s - setup.history_s);
    plots.drawHistory(history);
  },
  map(map) {
    plots.drawMap(map);
    setText(byId("map-note"), map.note);
  },
  modem({ streams, note }) {
    plots.drawSymbols(streams);
    setText(byId("modem-note"), note);
  },
  notices(given) {
    notices = given;
    showNotices();
  },
  cost({ of, figures }) {
    setText(byId("cost-of"), of);
    const entry = ([name, text]) => make("div", {}, make("dt", {}, name), make("dd", {}, text));
    byId("costs").replaceChildren(...figures.map(entry));
  },
  direction: plots.drawDirection,
  truth: plots.drawTruth,
  knobs: controls.showKnobs,
};

function showConnection(isLive) {
  document.body.dataset.connection = isLive ? "live" : "lost";
  byId("offline").hidden = isLive;
  document.querySelector("aside").inert = !isLive;
  if (!isLive) showRf("unknown");
}

controls.armRfOff(showRefusal);
const setup = await (await fetch(address("setup"))).json();
document.title = `${setup.name} · beamhil`;
setText(byId("bench-name"), setup.name);
byId("rf-off").title = `Or press Escape. RF also goes off ${setup.unwatched_s} s after the last page closes.`;
document.body.toggleAttribute("data-emulated", setup.is_emulated);
document.body.dataset.axes = setup.axes.length;
byId("meters").append(...setup.chains.map(meter));
controls.build(setup, showRefusal);
await plots.embed(setup);

let status;
watch({
  onConnect: () => (history = []),
  onSilence: () => showConnection(false),
  onFrame(frame) {
    status = frame.status ?? status;
    showConnection(true);
    for (const [part, value] of Object.entries({ ...frame, status })) painters[part](value);
  },
});
