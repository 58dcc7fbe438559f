// Puts the server's numbers into the plots of hil/live/plots.py.

const MAIN_LOBE_DB = 6; // the side lobes of a whole codebook would hide everything else
const WATERFALL_ROWS = 150;
const LONGEST_GAP_S = 2; // results further apart than this are not joined
const ALONE_S = 0.6; // the height of a result that no other follows

const models = new Map();
let setup;

export async function embed(given) {
  setup = given;
  Bokeh.set_log_level("warn");
  for (const kind of ["direction", "waterfall"]) {
    setup.axes.forEach((_, at) => {
      const holder = Object.assign(document.createElement("div"), { id: `${kind}-${at}` });
      document.getElementById(`${kind}-plots`).append(holder);
    });
  }
  for (const [id, item] of Object.entries(setup.plots)) await Bokeh.embed.embed_item(item, id);
  for (const each of Bokeh.documents) {
    for (const model of each.all_models) if (model.name) models.set(model.name, model);
  }
  setup.axes.forEach(({ stored, fine_places }, at) => {
    const lobes = stored.map(mainLobe);
    fill(`stored-${at}`, lobes.map(() => fine_places), lobes);
  });
  const constellation = Bokeh.index.find_one(models.get("constellation"));
  new ResizeObserver(() => requestAnimationFrame(() => keepSquare(constellation.frame.bbox)))
    .observe(constellation.el);
}

function mainLobe(levels) {
  const least = Math.max(...levels) - MAIN_LOBE_DB;
  return levels.map((level) => (level > least ? level : NaN));
}

function keepSquare({ width, height }) {
  const unit = 1.6 / Math.max(Math.min(width, height), 1);
  setRange("i-range", -unit * width, unit * width);
  setRange("q-range", -unit * height, unit * height);
}

function fill(name, x = [], y = x) {
  const source = models.get(name);
  if (x.length || source.data.x.length) source.data = { x, y };
}

// `values` holds `rows` rows from the bottom up, and each value is centred on its place.
function fillImage(name, values, rows, places, bottom, top) {
  const step = (places.at(-1) - places[0]) / (places.length - 1);
  const ndarray = Bokeh.require("core/util/ndarray").ndarray;
  models.get(name).data = {
    image: [ndarray(values, { dtype: "float32", shape: [rows, places.length] })],
    x: [places[0] - step / 2],
    dw: [step * places.length],
    y: [bottom],
    dh: [top - bottom],
  };
}

function setRange(name, start, end) {
  models.get(name).setv({ start, end });
}

export function drawDirection({ posterior, pattern, fallback }) {
  setup.axes.forEach(({ places, fine_places }, at) => {
    fill(`posterior-${at}`, posterior ? places : [], posterior?.[at]);
    fill(`pattern-${at}`, pattern ? fine_places : [], pattern?.[at]);
    fill(`fallback-${at}`, fallback ? fine_places : [], fallback?.[at]);
  });
}

export function drawTruth(truth) {
  truth.forEach((place, at) => fill(`truth-${at}`, place === null ? [] : [place]));
}

export function drawSpectrum({ frequency_mhz, chains }) {
  chains.forEach((chain, at) => fill(`spectrum-${at}`, frequency_mhz, chain.power_dbfs));
}

export function drawInterference(edges) {
  fill("interference", ...edges);
}

export function drawMap({ places, delay_ns, power_db, paths, true_paths }) {
  setRange("delay-range", delay_ns[0], delay_ns.at(-1));
  fillImage("map", power_db.flat(), delay_ns.length, places, delay_ns[0], delay_ns.at(-1));
  fill("paths", ...paths);
  fill("true-paths", ...true_paths);
}

export function drawSymbols(streams) {
  for (const at of [0, 1]) fill(`symbols-${at}`, ...(streams[at] ?? []));
}

// Time counts back from the last result, so the picture stands still while nothing runs.
export function drawHistory(rows) {
  const now = rows.at(-1).time_s;
  const joined = (at) => rows[at + 1]?.time_s - rows[at]?.time_s < LONGEST_GAP_S;
  const trace = (read) => {
    const [times, values] = [[], []];
    rows.forEach((row, at) => {
      times.push(row.time_s - now);
      values.push(read(row) ?? NaN);
      if (!joined(at)) [times, values].forEach((list) => list.push(NaN));
    });
    return [times, values];
  };
  const marks = (chosen, read) => [
    chosen.map((row) => row.time_s - now),
    chosen.map((row) => read(row) ?? NaN),
  ];
  const lastOnes = rows.filter((_, at) => !joined(at));

  setup.axes.forEach(({ places }, axis) => {
    const image = new Float32Array(WATERFALL_ROWS * places.length).fill(NaN);
    const line = (time) => Math.ceil(WATERFALL_ROWS * (1 + (time - now) / setup.history_s));
    rows.forEach((row, at) => {
      if (!row.posterior) return;
      const from = joined(at - 1) ? rows[at - 1].time_s : row.time_s - ALONE_S;
      for (let each = Math.max(line(from), 0); each < line(row.time_s); each++) {
        image.set(row.posterior[axis], each * places.length);
      }
    });
    fillImage(`waterfall-${axis}`, image, WATERFALL_ROWS, places, -setup.history_s, 0);
    fill(`aim-trail-${axis}`, ...trace((row) => row.aim[axis]).reverse());
    fill(`aim-alone-${axis}`, ...marks(lastOnes, (row) => row.aim[axis]).reverse());
    fill(`truth-trail-${axis}`, ...trace((row) => row.truth[axis]).reverse());
  });

  const heard = rows.filter((row) => row.snr_db !== null).map((row) => row.snr_db);
  const low = heard.length ? 5 * Math.floor(Math.min(...heard) / 5) - 5 : -30;
  setRange("level-range", low, heard.length ? 5 * Math.ceil(Math.max(...heard) / 5) + 5 : 30);
  fill("level", ...trace((row) => row.snr_db));
  fill("level-alone", ...marks(lastOnes, (row) => row.snr_db));
  fill("level-lost", ...marks(rows.filter((row) => row.snr_db === null), () => low + 1.5));
}
