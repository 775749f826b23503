const LEAST_DEPTH_M = 10;
const VERDICT_MARKS = { accept: "✓", reject: "✗" };

/** Undo `packed_series` in _track.py. */
async function unpackSeries(packed) {
  const series = {};
  for (const [name, text] of Object.entries(packed)) {
    series[name] = new Float64Array((await unpack(text)).buffer);
  }
  return series;
}

/** A target's outline, `margin` pulses wide of it so as not to cover it. */
function outlineOf(target, { kind, isGone, isChosen }, margin) {
  const clearance = margin ? 0.25 : 0;
  return {
    left: target.first_pulse - margin,
    right: target.last_pulse + 1 + margin,
    top: target.top_m - clearance,
    bottom: target.bottom_m + clearance,
    shape: target.shape,
    colour: KIND_COLOURS[kind],
    alpha: isGone ? 0.35 : 1,
    width: isChosen ? 2.5 : 1.2,
  };
}

const rankOf = (target) => ((target.review ?? target.status) === "drawn" ? "drawn" : `score ${fixed(target.score, 2)}`);

/** What is known of a target, as short phrases. */
function describeTarget(target) {
  const pulses = target.last_pulse - target.first_pulse + 1;
  return [
    `${target.file}, ${pulses > 1 ? `${pulses} pulses from` : "pulse"} ${target.file_pulse}`,
    target.latitude === null
      ? "no position"
      : `${formatLatitude(target.latitude)} ${formatLongitude(target.longitude)}`,
    `area ${fixed(target.area_m2, 0)} m²`,
    `peak SNR ${fixed(target.peak_snr, 1)}`,
    target.depolarisation !== null && `depolarisation ${fixed(target.depolarisation, 2)}`,
    target.shadow !== null && `shadow ${fixed(target.shadow, 2)}`,
    target.kind === "layer" && "judge a layer in the signal: the excess counts it as water",
    target.cut_by_edge && "cut by an edge of the data",
  ].filter(Boolean);
}

/**
 * The panels along the track. Their axis counts pulses: pulse n lies between n and n + 1.
 *
 * `page` has the `flight` of `track_data` in _track.py, and gives each target's `look`.
 * `source(first, end, pixels)` gives a view: a grid, two pictures on it, series and targets.
 */
class TrackView {
  constructor(page, source) {
    this.page = page;
    this.source = source;
    this.along = model("along");
    byId("max-depth").addEventListener("input", () => this.setDepth());
    byId("zoom-in").addEventListener("click", () => this.zoom(1 / 3));
    byId("zoom-out").addEventListener("click", () => this.zoom(3));
    byId("zoom-all").addEventListener("click", () => this.zoom(Infinity));
    for (const input of document.querySelectorAll(".limit")) {
      input.addEventListener("input", () => this.setColours());
    }
    addEventListener("track-double-clicked", (event) => this.zoom(1 / 3, event.detail.x));
    addEventListener("track-pointed", ({ detail: { x, y, origin } }) => {
      this.describe({ x, y, panel: origin?.name });
    });
    for (const name of ["track-moved", "resize"]) addEventListener(name, () => this.draw());
  }

  get pixels() {
    return Math.max(byId("track-plots").clientWidth - 200, 100);
  }

  get pulsesPerPixel() {
    return (this.along.end - this.along.start) / this.pixels;
  }

  /** Whether enough of a target is in view to judge it by: half of it, or half the view's width. */
  holds({ first_pulse, last_pulse }) {
    const { start, end } = this.along;
    const shown = Math.min(last_pulse + 1, end) - Math.max(first_pulse, start);
    return shown >= Math.min(last_pulse + 1 - first_pulse, end - start) / 2;
  }

  /** About the chosen target, if that is in view. */
  zoom(factor, middle) {
    const { start, end } = this.along;
    const chosen = this.view?.targets.find((each) => this.page.look(each).isChosen && this.holds(each));
    middle ??= chosen ? clamp((chosen.first_pulse + chosen.last_pulse + 1) / 2, start, end) : (start + end) / 2;
    this.frameOn(middle, (end - start) * factor);
  }

  frameOn(middle, length = this.along.end - this.along.start) {
    const { pulses } = this.page.flight;
    const span = Math.min(Math.max(length, 20), pulses);
    const start = clamp(middle - span / 2, 0, pulses - span);
    setRange(this.along, start, start + span);
  }

  /** Draw what is now in view. Calls that come while one is under way are answered together. */
  draw() {
    this.isStale = true;
    this.drawing ??= (async () => {
      try {
        await new Promise(requestAnimationFrame);
        while (this.isStale) {
          this.isStale = false;
          const view = await this.source(this.along.start, this.along.end, this.pixels);
          if (view) this.show(view);
        }
      } finally {
        this.drawing = null;
      }
    })();
    return this.drawing;
  }

  show(view) {
    this.view = view;
    const { first, pulses, columns, rows, top, height } = view;
    const place = { rows, columns, top, height: rows * height, left: first, width: columns * pulses };
    for (const name of ["signal", "snr"]) setImage(name, view[name], place);
    const { name, isLog } = view.shown;
    const label = isLog ? `${name} (${`log₁₀ ${this.page.flight.unit}`.trim()})` : name;
    model("signal_bar").title = label;
    this.setDepth();
    this.drawSeries();
    this.drawFlags();
    this.drawTicks();
    const { gaps, maxGapLines } = this.page.flight;
    const inView = gaps.filter((pulse) => pulse > this.along.start && pulse < this.along.end);
    model("gaps").data = { x: inView.length > maxGapLines ? [] : inView };
    this.drawOutlines();
  }

  /** From the brightest water in view down to the faintest, in steps that hold as the view moves. */
  usualLimits() {
    const { signal, snr, columns, top, height, shown } = this.view;
    const inSight = signal.subarray(0, columns * Math.ceil((model("depth").start - top) / height));
    // The floor's ratio is far above any school's, so only searched water sets a ratio's colours.
    const counts = (value, cell) => cell % 7 === 0 && Number.isFinite(value + (shown.isLog ? 0 : snr[cell]));
    const known = inSight.filter(counts).sort();
    if (!known.length) return [0, 1];
    const [low, high] = [0.1, shown.isLog ? 0.999 : 0.99].map((share) => known[Math.floor(share * known.length)]);
    if (!shown.isLog) return [Math.floor(50 * low) / 50, Math.floor(50 * high + 1) / 50];
    const brightest = Math.ceil(5 * high) / 5;
    return [clamp(Math.floor(5 * low) / 5, brightest - 3.6, brightest - 0.6), brightest];
  }

  setColours() {
    const usual = { signal: this.usualLimits(), snr: this.page.flight.snrLimits };
    for (const [name, limits] of Object.entries(usual)) {
      const [low, high] = ["low", "high"].map((end, index) => {
        const input = byId(`${name}-${end}`);
        if (input) input.placeholder = +limits[index].toFixed(2);
        return input?.value ? Number(input.value) : limits[index];
      });
      const colours = model(`${name}_colours`);
      if (low < high && (low !== colours.low || high !== colours.high)) colours.setv({ low, high });
    }
  }

  /** The analyst's choice, if that hides no chosen target; else as deep as there is anything but noise, in steps of 5 m. */
  setDepth() {
    const { top, rows, height, series, targets } = this.view;
    const lit = series.penetration.filter(Number.isFinite).sort();
    const depths = [lit[Math.floor(0.98 * lit.length)], extent(series.bottom)[1]];
    const deepest = extent([...depths, ...targets.map((each) => each.bottom_m)])[1];
    const needed = deepest > 0 ? Math.max(5 * Math.ceil((deepest + 2.5) / 5), LEAST_DEPTH_M) : Infinity;
    const chosen = targets.filter((each) => this.page.look(each).isChosen).map((each) => each.bottom_m + 1);
    const asked = Number(byId("max-depth").value);
    const wanted = asked > 0 ? Math.max(asked, ...chosen) : 0;
    setRange(model("depth"), Math.min(wanted > 0 ? wanted : needed, top + rows * height), top);
    this.setColours();
  }

  drawSeries() {
    const { first, pulses, series } = this.view;
    const rows = Array.from(series.alpha, (alpha, column) => ({
      left: first + column * pulses,
      x: first + (column + 0.5) * pulses,
      right: first + (column + 1) * pulses,
      alpha,
      low: alpha - series.alphaError[column],
      high: alpha + series.alphaError[column],
      // At the floor, the floor's own line says it.
      penetration: series.penetration[column] >= series.water[column] ? NaN : series.penetration[column],
      bottom: series.bottom[column],
      corrected: series.quality[column] & this.page.flight.correctedFlag ? series.bottom[column] : NaN,
      water: series.water[column],
    }));
    setRows("series", rows);
    setRange(model("alpha").y_range, 0, Math.ceil(11 * Math.max(extent(series.alpha)[1], 0.05)) / 10);
  }

  /** The stretches in view whose quality has any of these bits. */
  runs(bits) {
    const { first, pulses, series } = this.view;
    const found = [];
    series.quality.forEach((quality, column) => {
      if (!(quality & bits)) return;
      const left = first + column * pulses;
      if (found.at(-1)?.right !== left) found.push({ left });
      found.at(-1).right = left + pulses;
    });
    return found;
  }

  drawFlags() {
    const { flagRows, covers } = this.page.flight;
    const runs = flagRows.flatMap((bits, row) => this.runs(bits).map((run) => ({ ...run, row })));
    if (flagRows.length) setRows("flag_runs", runs);
    const shades = covers.flatMap(([name, bits, colour, opacity]) => this.runs(bits).map((run) => ({ ...run, name, colour, opacity })));
    setRows("covers", shades);
    // A view's own bands are counted from its first pulse.
    const [bands, first] = this.view.bands ? [this.view.bands, this.view.first] : [this.page.flight.bands, 0];
    setRows("bands", bands.map(({ corners, colour }) => ({ xs: corners.map(([x]) => first + x), ys: corners.map(([, y]) => y), colour })));
    const keys = Array.from(new Map([...shades, ...bands].map(({ name, colour }) => [name, colour])), ([name, colour]) => {
      const key = element("span", name);
      key.prepend(Object.assign(element("span", "", "swatch"), { style: `background: ${colour}` }));
      return key;
    });
    byId("covers").replaceChildren(...keys);
  }

  /** Ticks at round distances, or at round pulse numbers if the lidar stood still. */
  drawTicks() {
    const { first, pulses, columns, series } = this.view;
    const moved = series.distance[columns - 1] > series.distance[0];
    const at = (column) => (moved ? series.distance[column] / 1000 : first + column * pulses);
    const step = roundStep(Math.max(((at(columns - 1) - at(0)) * 90) / this.pixels, moved ? 0 : 1));
    const labels = new Map();
    let column = 0;
    for (let count = Math.ceil(at(0) / step); count * step <= at(columns - 1); count++) {
      while (at(column) < count * step) column++;
      const label = `${+(count * step).toPrecision(9)}\n${clockTime(series.time[column])}`;
      labels.set(first + column * pulses, label);
    }
    model("track_ticks").ticks = [...labels.keys()];
    model("track_axis").major_label_overrides = labels;
    model("track_axis").axis_label = `${moved ? "Distance along track (km)" : "Pulse number"} and time (UTC)`;
  }

  drawOutlines() {
    const { page, view } = this;
    const { maxOutlines } = page.flight;
    const looks = view.targets.map((target) => [target, page.look(target)]);
    const outlined = looks.filter(([, look], rank) => rank < maxOutlines || look.isChosen);
    this.outlined = outlined.map(([target]) => target);
    const isCrowded = view.targetCount > maxOutlines;
    const margin = (isCrowded ? 0.5 : 5) * this.pulsesPerPixel;
    // An outline that is wide enough to show its shape is drawn where it truly lies.
    const isWide = (target) => target.last_pulse + 1 - target.first_pulse > 20 * this.pulsesPerPixel;
    const drawn = (pairs) => pairs.map(([one, look]) => outlineOf(one, look, isWide(one) ? 0 : margin));
    setRows("outlines", drawn(outlined).reverse());
    const mark = ([{ first_pulse, last_pulse, top_m }, { verdict }]) => ({
      x: Math.min(last_pulse + 1 + margin, Math.max(first_pulse, this.along.end - 15 * this.pulsesPerPixel)),
      y: top_m,
      text: VERDICT_MARKS[verdict],
      colour: verdict === "accept" ? "#7dffa6" : "#ff8080",
    });
    setRows("verdicts", outlined.filter(([, look]) => look.verdict).map(mark));
    // A layer is long enough to count as water, so only the signal shows it.
    setRows("signal_outlines", drawn(outlined.filter(([, look]) => look.kind === "layer" || look.isChosen)));
    byId("resolution").textContent = [
      view.pulses > 1 ? `Each column is the brightest of ${view.pulses} pulses.` : "Each column is one pulse.",
      isCrowded ? `The best ${maxOutlines} of ${view.targetCount} targets are outlined.` : "",
    ].join(" ");
  }

  /** The smallest outline at a place, so that a school within a layer can be reached. */
  targetAt({ x, y }, targets = this.outlined) {
    const reach = CLICK_REACH_PX * this.pulsesPerPixel;
    const size = (each) => each.last_pulse - each.first_pulse;
    const away = (each) => Math.max(each.first_pulse - x, x - each.last_pulse - 1, reach / 4);
    const [nearest] = targets
      .filter((each) => away(each) < reach && y > each.top_m - 1 && y < each.bottom_m + 1)
      .sort((one, other) => away(one) - away(other) || size(one) - size(other));
    return nearest;
  }

  /** Put into words what lies under the pointer. */
  describe({ x, y, panel }) {
    const { first, pulses, columns, rows, top, height, series, shown, signal, snr } = this.view;
    const [column, row] = [Math.floor((x - first) / pulses), Math.floor((y - top) / height)];
    if (!(column >= 0 && column < columns)) return;
    const { unit, flagNames } = this.page.flight;
    const parts = [`pulse ${Math.floor(x)}`, clockTime(series.time[column])];
    parts.push(`${fixed(series.distance[column] / 1000, 2)} km`);
    if (["signal", "snr"].includes(panel) && row >= 0 && row < rows) {
      const value = signal[row * columns + column];
      const isSignal = shown.isLog && !Number.isNaN(value);
      const text = isSignal ? `${(10 ** value).toExponential(2)} ${unit}` : fixed(value, 2);
      parts.push(`depth ${fixed(y, 1)} m`, `${shown.name} ${text}`);
      parts.push(`excess ${fixed(snr[row * columns + column], 1)}`);
    }
    parts.push(`α ${fixed(series.alpha[column], 3)} per m`);
    if (series.bottom[column] >= 0) parts.push(`bottom ${fixed(series.bottom[column], 1)} m`);
    else parts.push(`penetration ${fixed(series.penetration[column], 1)} m`);
    const flags = Object.entries(flagNames).filter(([bit]) => series.quality[column] & bit);
    parts.push(flags.map(([, name]) => name).join(", "));
    byId("pointer").textContent = parts.filter(Boolean).join(" · ");
  }
}
