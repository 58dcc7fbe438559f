// The buttons and sliders. The server holds their state, so that every tab shows the same.

import { byId, make, setText, signed } from "elements";
import { address, command } from "server";

const HELD_MS = 700; // after a touch, the server's older value must not pull a control back

const all = (selector) => document.querySelectorAll(selector);
const knobs = new Map();
let send;

export function build(setup, onRefusal) {
  send = async (body) => onRefusal(await command(body));
  for (const [id, choices] of Object.entries(setup.choices)) {
    byId(id).append(...choices.map(([value, text]) => make("option", { value, text })));
  }
  for (const button of all("[data-run]")) {
    button.onclick = () => send({ action: button.dataset.run, ...options(button.dataset.run) });
  }
  for (const button of all("[data-download]")) {
    const name = button.dataset.download;
    button.onclick = () => make("a", { href: address(`download/${name}`), download: "" }).click();
  }
  byId("stop").onclick = () => send({ action: "stop" });
  byId("save").onclick = () => send({ action: "save", name: byId("name").value });

  for (const knob of setup.knobs) {
    const holder = knob.holder && byId(knob.holder);
    if (knob.range) holder.append(slider(knob));
    else if (holder) holder.append(checkbox(knob));
    connect(knob);
  }
}

// This needs nothing from the server first, so it works even if the rest of the page does not.
export function armRfOff(onRefusal) {
  const turnOff = async () => onRefusal(await command({ action: "stop" }));
  byId("rf-off").onclick = turnOff;
  addEventListener("keydown", ({ key }) => key === "Escape" && turnOff());
}

function options(action) {
  const given = {
    align: { method: byId("method").value },
    track: { method: byId("tracker").value },
    modem: {
      modulation: byId("modulation").value || null,
      streams: Number(byId("streams").value) || null,
    },
  };
  return { ...given[action], record: byId("record").checked ? byId("name").value : null };
}

function slider({ id, label, range: [min, max, step] }) {
  const input = make("input", { id, type: "range", min, max, step });
  return make("label", { className: "slider" }, make("span", {}, label), input, make("output"));
}

function checkbox({ id, label }) {
  return make("label", { className: "check" }, make("input", { id, type: "checkbox" }), label);
}

// One request at a time for each knob, so that its values arrive in order.
function connect(knob) {
  const input = byId(knob.id);
  const read = () => (knob.range ? Number(input.value) : input.checked);
  const state = { knob, input, sending: false, heldUntil: 0, told: undefined };
  knobs.set(knob.id, state);
  input.oninput = async () => {
    describe(state);
    if (state.sending) return;
    state.sending = true;
    for (let sent; sent !== read(); ) {
      sent = read();
      await send({ action: "set", knob: knob.id, value: sent });
    }
    Object.assign(state, { sending: false, heldUntil: performance.now() + HELD_MS });
    setTimeout(() => follow(state), HELD_MS + 1);
  };
}

function follow(state) {
  if (state.sending || performance.now() < state.heldUntil) return;
  state.input[state.knob.range ? "value" : "checked"] = state.told;
  describe(state);
}

function describe({ knob, input }) {
  if (!knob.range) return;
  const value = Number(input.value);
  setText(input.nextSibling, knob.names ? knob.names[value] : signed(value, knob.range[2] < 1 ? 1 : 0) + knob.unit);
}

export function showKnobs(values) {
  for (const [id, told] of Object.entries(values)) follow(Object.assign(knobs.get(id), { told }));
  const faults = Object.keys(values).filter((id) => id.startsWith("fault-") && values[id]).length;
  setText(byId("show-faults"), faults ? `Faults: ${faults}` : "Faults");
  byId("show-faults").ariaPressed = faults > 0;
}

export function showStatus({ running, has_result, has_plot, has_measurement, saved }) {
  for (const button of all("[data-run]")) {
    button.disabled = running !== null;
    button.ariaPressed = running === button.dataset.run;
  }
  byId("get-result").disabled = !has_result;
  byId("get-plot").disabled = !has_plot;
  byId("stop").disabled = running === null;
  byId("save").disabled = !has_measurement;
  setText(byId("saved"), saved);
}
