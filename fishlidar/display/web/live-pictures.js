const MIN_DEPTH_M = 25;
const HOLD_DEPTH_MS = 120_000;
// With a plan, the map keeps this much around the aircraft, about 5 km.
const AROUND_DEG = 0.045;

/** The live page's plots. They are drawn apart from the alarms, which never wait for them. */
class LivePictures {
  constructor() {
    this.lines = embedded("lines");
    showPlots().then(() => (this.ready = true));
    byId("max-depth").addEventListener("input", () => (this.drawn = null));
    byId("night").addEventListener("click", () => (this.drawn = null));
    addEventListener("map-resized", () => (this.drawn = null));
  }

  async draw(pictures) {
    const version = [pictures.newest, pictures.searched, pictures.detections.length].join();
    if (!this.ready || this.busy || version === this.drawn) return;
    [this.busy, this.drawn] = [true, version];
    try {
      await this.drawScrolling(pictures);
      this.drawWaveform(pictures.waveform);
      this.drawMap(pictures);
      document.body.dataset.newest = pictures.newest;
      document.body.dataset.searched = pictures.searched;
    } finally {
      this.busy = false;
    }
  }

  async drawScrolling(pictures) {
    const { first, pulses, columns, rows, top, height } = pictures.grid;
    const seconds = (pulse) => (pulse - pictures.newest) * pictures.interval;
    const width = columns * pulses * pictures.interval;
    const place = { rows, columns, left: seconds(first), width, top, height: rows * height };
    const deepest = Math.min(this.depthToShow(pictures), top + place.height);
    const images = { signal: await unpack(pictures.signal), snr: await unpack(pictures.snr) };
    for (const [name, levels] of Object.entries(images)) {
      // The night's filter turns light into dark, and a strong echo must stay the lighter.
      const colours = model(`${name}_colours`);
      const palette = ((this.palettes ??= {})[name] ??= colours.palette);
      const isNight = document.documentElement.matches(".night");
      colours.palette = isNight ? palette.toReversed() : palette;
      this.noData ??= model(name).background_fill_color;
      model(name).background_fill_color = isNight ? "#dcdfe5" : this.noData;
      model("pending").text_color = isNight ? "black" : "white";
      const values = fromLevels(levels, pictures[`${name}Levels`]);
      setImage(name, values, place);
      setRange(model(name).y_range, deepest, top);
      model(`${name}_gaps`).data = { x: pictures.gaps.map(seconds) };
    }
    for (const name of ["signal", "snr", "alpha"]) setRange(model(name).x_range, -width, 0);
    const [low, high] = pictures.signalLimits.map((limit) => Math.round(limit * 5) / 5);
    model("signal_colours").setv({ low, high });
    byId("signal-title").textContent = `Echogram, ${pictures.channel} channel`;
    const lag = -seconds(pictures.searched);
    model("pending").setv({ x: -Math.min(lag, width), text: lag > 0 ? "not yet searched" : "" });

    const x = pictures.alpha.map((_, column) => seconds(first + (column + 0.5) * pulses));
    const known = (values) => values.map((value) => value ?? NaN);
    model("alphas").data = { x, y: known(pictures.alpha) };
    model("bottom").data = { x, y: known(pictures.bottom) };
    const highest = Math.max(extent(known(pictures.alpha))[1], 0.1);
    setRange(model("alpha").y_range, 0, Math.ceil(highest * 11) / 10);
    const boxes = pictures.detections.map((each) => ({
      left: seconds(each.first_pulse - 2 * pulses),
      right: seconds(each.last_pulse + 1 + 2 * pulses),
      top: each.top - 0.25,
      bottom: each.bottom + 0.25,
      shape: each.shape,
      colour: KIND_COLOURS[each.kind],
      alpha: 1,
      width: each.kind === "school" ? 2.5 : 1.5,
    }));
    setRows("outlines", boxes);
  }

  /** The operator's choice; else as deep as anything in view, in steps of 10 m. */
  depthToShow({ penetration, bottom, detections }) {
    const depths = [MIN_DEPTH_M, ...penetration, ...bottom, ...detections.map((each) => each.bottom)];
    const needed = 10 * Math.ceil((extent(depths)[1] + 2) / 10);
    // The scale is slow to shrink, so that it does not jump about.
    if (!this.depth || needed >= this.depth.metres || performance.now() > this.depth.until) {
      this.depth = { metres: needed, until: performance.now() + HOLD_DEPTH_MS };
    }
    const chosen = Number(byId("max-depth").value);
    return chosen > 0 ? chosen : this.depth.metres;
  }

  drawWaveform({ step, surface, channels }) {
    const traces = channels.map(([, y], index) => ({
      x: y.map((_, sample) => sample * step),
      y,
      colour: CHANNEL_COLOURS[index % CHANNEL_COLOURS.length],
    }));
    setRows("traces", traces);
    setRange(model("waveform").x_range, 0, traces[0].x.length * step);
    model("surface").data = { x: surface === null ? [] : [surface] };
    const keys = channels.map(([name], index) => [`— ${name}`, traces[index].colour]);
    keys.push(["┊ surface", "var(--faint)"], ["- - clips", "var(--bad)"]);
    byId("channels").replaceChildren(
      ...keys.map(([text, colour]) => {
        const key = element("span", text);
        key.style.color = colour;
        return key;
      }),
    );
  }

  drawMap({ track, hasFix, schools, offLine }) {
    const [x, y] = [0, 1].map((axis) => track.map((point) => point[axis]));
    model("track").data = { x, y };
    model("aircraft").data = hasFix ? { x: x.slice(-1), y: y.slice(-1) } : { x: [], y: [] };
    const look = { colour: KIND_COLOURS.school, size: 10 };
    const marks = schools.map(([east, north]) => ({ x: unwrapped(east, x.at(-1)), y: north, ...look }));
    setRows("map_targets", marks);
    const planned = this.lines.map(([name, ends]) => {
      const [xs, ys] = [ends.map(([east]) => unwrapped(east, x.at(-1))), ends.map(([, north]) => north)];
      return { name, xs, ys, x: xs[0], y: ys[0] };
    });
    setRows("planned", planned);
    if (planned.length && track.length) this.frameLines(planned, x.at(-1), y.at(-1));
    else fitMap(x, y);
    byId("off-line").textContent = offLine;
    byId("no-fix").hidden = hasFix;
    byId("map-plot").style.visibility = track.length ? "" : "hidden";
  }

  /** Among the lines, the map follows the aircraft closely. On the way there, it shows them all. */
  frameLines(planned, east, north) {
    const [xs, ys] = ["xs", "ys"].map((axis) => planned.flatMap((line) => line[axis]));
    const within = (value, [low, high]) => value > low - AROUND_DEG && value < high + AROUND_DEG;
    if (within(east, extent(xs)) && within(north, extent(ys))) {
      fitMap([east], [north - AROUND_DEG, north + AROUND_DEG]);
    } else fitMap([...xs, east], [...ys, north]);
  }
}
