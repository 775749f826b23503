const PALETTES = Object.fromEntries(
  Object.entries(embedded("palettes")).map(([name, colours]) => [
    name,
    colours.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16))),
  ]),
);
// In decades a metre. A steeper fall is the end of the light, and not the water.
const STEEPEST_FALL = 0.4;
const AXIS_PX = { left: 24, top: 17, right: 3, bottom: 17 };

/** Undo `pack_images` in _page.py. */
async function unpackImages({ packed, rows, columns }) {
  const bytes = await unpack(packed);
  const signal = bytes.subarray(0, rows * columns);
  for (let cell = 1; cell < signal.length; cell++) signal[cell] += signal[cell - 1];
  return { signal, snr: bytes.subarray(rows * columns) };
}

/** One target's pictures, from a `cut` of _closeups.py. */
class Closeup {
  static async of(grid, target, flight) {
    const levels = await unpackImages(grid);
    const signals = { [flight.searched]: fromLevels(levels.signal, grid.levels) };
    for (const [name, other] of Object.entries(grid.others)) {
      signals[name] = fromLevels((await unpackImages({ ...grid, ...other })).signal, other.levels);
    }
    return Object.assign(new Closeup(), { grid, target, signals, snr: fromLevels(levels.snr, flight.snrLevels) });
  }

  /** The target's first and end column. */
  get span() {
    const { first, pulses } = this.grid;
    return [Math.floor((this.target.first_pulse - first) / pulses), Math.ceil((this.target.last_pulse + 1 - first) / pulses)];
  }

  /** The known values in the rows that the target fills and `margin` metres more, in order. */
  atDepth(values, margin, [start, end] = [0, this.grid.columns]) {
    const { top, height, rows, columns } = this.grid;
    const row = (depth) => clamp((depth - top) / height, 0, rows);
    const [first, stop] = [Math.floor(row(this.target.top_m - margin)), Math.ceil(row(this.target.bottom_m + margin))];
    const isWanted = (value, cell) => Number.isFinite(value) && cell % columns >= start && cell % columns < end;
    return values.subarray(first * columns, stop * columns).filter(isWanted).sort();
  }

  /** A channel's log signal, less the water's steady fall across the target's depths. */
  levelled(name) {
    const { rows, columns, top, height } = this.grid;
    const { water } = this.waveforms(name);
    const row = (depth) => clamp(Math.floor((depth - top) / height), 0, rows - 1);
    const [upper, lower] = [row(this.target.top_m - 2), row(this.target.bottom_m + 1)];
    // The median step, which neither the floor nor the noise under the light can tilt.
    const steps = Float32Array.from(water.slice(upper, lower), (value, at) => value - water[upper + at + 1]);
    const known = steps.filter(Number.isFinite).sort();
    const fall = clamp(known[known.length >> 1] ?? 0, 0, STEEPEST_FALL * height);
    return this.signals[name].map((value, cell) => value + fall * (Math.floor(cell / columns) - (upper + lower) / 2));
  }

  /** The colours are stretched over the target and the water at its depth, which may be faint. */
  signal(name) {
    const values = this.levelled(name);
    const [own, around] = [this.atDepth(values, 0, this.span), this.atDepth(values, 1.5)];
    const water = around[around.length >> 3] - 0.08;
    const high = Math.max((own.at(-1) ?? -Infinity) + 0.03, water + 0.4);
    const low = Math.max(water, high - 2);
    return { title: `${name} channel`, values, palette: "signal", low, high, range: `${fixed(high - low, 1)} decades` };
  }

  excess(values = this.snr, least = 4) {
    const high = clamp(this.atDepth(values, 0, this.span).at(-1) ?? 0, least, 30);
    return { title: "Excess", values, palette: "snr", low: 0, high, range: `0 to ${fixed(high, 1)} SD` };
  }

  /** A deep school can be found though no single pulse shows it. Averaging lets the eye see it. */
  averaged() {
    const { rows, columns, pulses, height } = this.grid;
    const half = (cells) => Math.min(Math.round(cells / 5), 12);
    const [along, down] = [half(this.span[1] - this.span[0]), half((this.target.bottom_m - this.target.top_m) / height)];
    const mean = (values, reach, step, count) =>
      values.map((value, cell) => {
        const at = Math.floor(cell / step) % count;
        let [sum, known] = [0, 0];
        for (let away = -Math.min(reach, at); away <= Math.min(reach, count - 1 - at); away++) {
          const neighbour = values[cell + away * step];
          if (!Number.isNaN(neighbour)) [sum, known] = [sum + neighbour, known + 1];
        }
        return Number.isNaN(value) ? NaN : sum / known;
      });
    const values = mean(mean(this.snr, along, 1, columns), down, columns, rows);
    const title = along ? `Excess, mean of ${(2 * along + 1) * pulses}` : "Excess";
    const least = Math.max(4 / Math.sqrt((2 * along + 1) * pulses * (2 * down + 1)), 0.5);
    return { ...this.excess(values, least), title, hasOutline: true };
  }

  /** A channel's log signal at each depth: the mean in the target, and the median beside it. */
  waveforms(name) {
    const { rows, columns } = this.grid;
    const [start, end] = this.span;
    const [own, water] = [[], []];
    for (let row = 0; row < rows; row++) {
      const values = this.signals[name].subarray(row * columns, (row + 1) * columns);
      const inside = values.subarray(Math.max(start, 0), end).filter(Number.isFinite);
      const beside = values.filter((value, at) => Number.isFinite(value) && (at < start - 1 || at > end)).sort();
      own.push(Math.log10(inside.reduce((sum, value) => sum + 10 ** value, 0) / inside.length));
      water.push(beside[beside.length >> 1] ?? NaN);
    }
    return { own, water };
  }
}

/** Paints a close-up on a canvas, at the size that the page gives that. */
class CloseupPainter {
  constructor(canvas, closeup, margins = AXIS_PX) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.pen = Object.assign(canvas.getContext("2d"), { font: "11px system-ui, sans-serif" });
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    const { left, top, right, bottom } = margins;
    Object.assign(this, closeup, { closeup, frame: [left, top, width - left - right, height - top - bottom] });
  }

  x(pulse) {
    const { first, pulses, columns } = this.grid;
    return this.frame[0] + ((pulse - first) / (pulses * columns)) * this.frame[2];
  }

  y(depth) {
    const { top, height, rows } = this.grid;
    return this.frame[1] + ((depth - top) / (height * rows)) * this.frame[3];
  }

  /** Lines through points, broken where one is unknown, and kept within the frame. */
  stroke(lines, strokeStyle, lineWidth, dash = []) {
    const { pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(...this.frame);
    pen.clip();
    pen.beginPath();
    for (const points of lines) {
      points.forEach(([x, y], at) => pen[Number.isFinite(points[at - 1]?.[0] + points[at - 1]?.[1]) ? "lineTo" : "moveTo"](x, y));
    }
    pen.setLineDash(dash);
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    pen.restore();
  }

  text(words, x, y, textAlign, fillStyle = "#5b6775") {
    Object.assign(this.pen, { textAlign, fillStyle, textBaseline: "middle" }).fillText(words, x, y);
  }

  picture({ values, palette, low, high, hasOutline }, colour) {
    const { rows, columns, first, pulses, floor } = this.grid;
    const image = new ImageData(columns, rows);
    values.forEach((value, cell) => {
      const level = Math.round(clamp((value - low) / (high - low), 0, 1) * 255);
      image.data.set([...(PALETTES[palette][level] ?? PALETTES.unknown[0]), 255], 4 * cell);
    });
    const cells = new OffscreenCanvas(columns, rows);
    cells.getContext("2d").putImageData(image, 0, 0);
    Object.assign(this.pen, { imageSmoothingEnabled: false }).drawImage(cells, ...this.frame);
    const line = floor.map((depth, column) => [this.x(first + (column + 0.5) * pulses), this.y(depth ?? NaN)]);
    this.stroke([line], `rgb(${PALETTES.floor[0]})`, 1.5);
    this.mark(colour, hasOutline);
  }

  /** Corners that stand clear of the target. Its own outline is drawn only where it hides little. */
  mark(colour, hasOutline) {
    const { first_pulse, last_pulse, top_m, bottom_m, shape } = this.target;
    const box = { left: this.x(first_pulse), right: this.x(last_pulse + 1), top: this.y(top_m), bottom: this.y(bottom_m) };
    if (hasOutline && box.right - box.left > 24) {
      const { xs, ys } = corners({ ...box, shape });
      return this.stroke([[...xs.keys(), 0].map((at) => [xs[at], ys[at]])], colour, 1.2);
    }
    const [clear, arm] = [8, 5];
    const [left, top, width, height] = this.frame;
    const lines = [[box.left, -1], [box.right, 1]].flatMap(([x, across]) =>
      [[box.top, -1], [box.bottom, 1]].map(([y, down]) => {
        const corner = [clamp(x + across * clear, left + 2, left + width - 2), clamp(y + down * clear, top + 2, top + height - 2)];
        return [[corner[0] - across * arm, corner[1]], corner, [corner[0], corner[1] - down * arm]];
      }),
    );
    this.stroke(lines, "black", 3.5);
    this.stroke(lines, colour, 1.8);
  }

  /** Round values between two others, at least 32 pixels apart. */
  ticks(low, high, pixels) {
    const step = roundStep(((high - low) * 32) / pixels);
    const [first, last] = [Math.ceil(low / step), Math.floor(high / step)];
    return Array.from({ length: last - first + 1 }, (_, at) => +((first + at) * step).toPrecision(6));
  }

  axes(title, aside, ticks) {
    const [left, top, width, height] = this.frame;
    const { grid } = this;
    this.text(title, left, top - 8, "left", "#1c2530");
    this.text(aside, left + width, top - 8, "right");
    for (const depth of this.ticks(grid.top, grid.top + grid.rows * grid.height, height)) {
      this.text(depth, left - 4, this.y(depth), "right");
    }
    for (const [label, x] of ticks.filter(([, x]) => x < left + width - 10)) this.text(label, x, top + height + 9, "center");
    this.text("m", left - 4, top + height + 9, "right");
  }

  /** With depth, and the distance from the target's middle. */
  panel(picture, colour) {
    this.picture(picture, colour);
    const { first, pulses, columns, spacing } = this.grid;
    const [middle, scale] = [(this.target.first_pulse + this.target.last_pulse + 1) / 2, spacing || 1];
    const along = this.ticks((first - middle) * scale, (first + pulses * columns - middle) * scale, this.frame[2]);
    const ticks = along.map((at) => [at || (spacing ? "0 m" : "0 pulses"), this.x(middle + at / scale)]);
    this.axes(picture.title, picture.range, ticks.filter(([, x]) => x > this.frame[0] + 10));
  }

  waveforms() {
    const [left, top, width, height] = this.frame;
    const channels = Object.keys(this.signals).sort().map((name) => ({ name, ...this.closeup.waveforms(name) }));
    const depth = (row) => this.grid.top + (row + 0.5) * this.grid.height;
    const isNear = (_, row) => depth(row) > this.target.top_m - 2 && depth(row) < this.target.bottom_m + 2;
    const [least, most] = extent(channels.flatMap(({ own, water }) => [...own.filter(isNear), ...water.filter(isNear)]));
    const [low, high] = least <= most ? [Math.max(least, most - 3.5) - 0.1, most + 0.15] : [0, 1];
    const x = (value) => left + ((value - low) / (high - low)) * width;
    Object.assign(this.pen, { fillStyle: "#f4f6f8" }).fillRect(...this.frame);
    const [upper, lower] = [this.target.top_m, this.target.bottom_m].map((each) => this.y(each));
    Object.assign(this.pen, { fillStyle: "#dde6f1" }).fillRect(left, upper, width, lower - upper);
    channels.forEach(({ name, own, water }, index) => {
      const colour = CHANNEL_COLOURS[index % CHANNEL_COLOURS.length];
      const line = (values) => [values.map((value, row) => [x(value), this.y(depth(row))])];
      this.stroke(line(water), colour, 1, [3, 2]);
      this.stroke(line(own), colour, 1.8);
      this.text(name, left + width - 4, top + height - 9 - 13 * index, "right", colour);
    });
    const ticks = this.ticks(low, high, width * 0.8).map((value) => [value, x(value)]);
    this.axes("Waveform (log₁₀)", "water dashed", ticks.filter(([, at]) => at > left + 10));
  }
}

/** The chosen target: its channels, its excess, and its waveform against the water beside it. */
class CloseupView {
  constructor(page) {
    this.page = page;
    this.box = byId("closeup");
    this.canvases = Array.from({ length: 4 }, () => this.box.appendChild(element("canvas")));
    addEventListener("resize", () => this.paint());
  }

  show(closeup) {
    this.closeup = closeup;
    this.box.dataset.detection = closeup?.target.detection ?? "";
    this.paint();
  }

  paint() {
    const { closeup } = this;
    this.box.hidden = !closeup;
    if (!closeup) return;
    const [searched, other] = Object.keys(closeup.signals);
    const pictures = [closeup.signal(searched), other ? closeup.signal(other) : closeup.excess(), closeup.averaged()];
    const painters = this.canvases.map((canvas) => new CloseupPainter(canvas, closeup));
    const colour = KIND_COLOURS[this.page.look(closeup.target).kind];
    pictures.forEach((picture, at) => painters[at].panel(picture, colour));
    painters[3].waveforms();
  }
}
