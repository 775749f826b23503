/** Three pictures of the chosen detection. */
class CloseupView {
  constructor(report) {
    this.report = report;
  }

  async draw() {
    const { chosen, flight } = this.report;
    if (chosen === this.drawn) return this.drawOutlines();
    const grid = flight.images.closeups[chosen.detection];
    const levels = await unpackImages(grid);
    if (chosen !== this.report.chosen) return;
    this.drawn = chosen;
    this.grid = grid;
    const { rows, columns, top } = grid;
    const [left, right] = [this.along(grid.first), this.along(grid.first + columns * grid.pulses)];
    const place = { rows, columns, left, width: right - left, top, height: rows * grid.height };
    setRange(model("closeup_along"), left, right);
    setRange(model("closeup_depth"), top + place.height, top);

    const signal = fromLevels(levels.signal, flight.images.signalLevels);
    const snr = fromLevels(levels.snr, flight.images.snrLevels);
    // A deep school can be found though no single pulse shows it. Averaging lets the eye see it.
    const half = (cells) => clamp(Math.round(cells / 4), 1, 12);
    const along = half((chosen.last_pulse - chosen.first_pulse + 1) / grid.pulses);
    const down = half((chosen.bottom_m - chosen.top_m) / grid.height);
    const mean = this.average(snr, along, down);
    const pulses = (2 * along + 1) * grid.pulses;
    const metres = fixed((2 * down + 1) * grid.height, 1);
    model("closeup_mean").title.text = `Excess averaged over ${pulses} pulses × ${metres} m`;

    // The colours are stretched over the target, where the water may be faint, and its shadow.
    const [near, around] = [this.atTarget(signal, 1.5), this.atTarget(signal, 5).sort()];
    const [low, high] = near.length
      ? [around[around.length >> 4], extent(near)[1]]
      : flight.images.signalLimits;
    model("closeup_signal_colours").setv({ low: clamp(low, high - 2.5, high - 0.3), high });
    const peak = (values, least) => Math.max(extent(this.atTarget(values, 0))[1], least);
    model("closeup_snr_colours").setv({ low: 0, high: Math.min(peak(snr, 4), 30) });
    model("closeup_mean_colours").setv({ low: 0, high: Math.min(peak(mean, 0.5), 30) });
    for (const [name, values] of Object.entries({ signal, snr, mean })) {
      setImage(`closeup_${name}`, values, place);
      model(`closeup_${name}`).below[0].axis_label =
        `Along track from the target's middle (${grid.spacing ? "m" : "pulses"})`;
    }
    this.drawBottom();
    this.drawOutlines();
    byId("closeup-plots").dataset.detection = chosen.detection;
  }

  along(pulse) {
    const { first_pulse, last_pulse } = this.drawn;
    return (pulse - (first_pulse + last_pulse + 1) / 2) * (this.grid.spacing || 1);
  }

  /** The known values in the rows that the target fills, and `margin` metres more. */
  atTarget(values, margin) {
    const { top, height, rows, columns } = this.grid;
    const row = (depth) => clamp((depth - top) / height, 0, rows);
    const first = Math.floor(row(this.drawn.top_m - margin));
    const stop = Math.ceil(row(this.drawn.bottom_m + margin));
    return values.subarray(first * columns, stop * columns).filter(Number.isFinite);
  }

  /** The mean of each cell and its neighbours, up to `along` and `down` cells away. */
  average(values, along, down) {
    const { rows, columns } = this.grid;
    return values.map((value, cell) => {
      const [row, column] = [Math.floor(cell / columns), cell % columns];
      let [sum, count] = [0, 0];
      for (let y = Math.max(row - down, 0); y <= Math.min(row + down, rows - 1); y++) {
        for (let x = Math.max(column - along, 0); x <= Math.min(column + along, columns - 1); x++) {
          const neighbour = values[y * columns + x];
          if (Number.isNaN(neighbour)) continue;
          sum += neighbour;
          count++;
        }
      }
      return Number.isNaN(value) ? NaN : sum / count;
    });
  }

  drawBottom() {
    const { first, columns, pulses } = this.grid;
    const { series, flight } = this.report;
    const points = Array.from({ length: columns }, (_, column) => {
      const pulse = first + (column + 0.5) * pulses;
      const y = series.bottom[Math.floor(pulse / flight.images.overview.pulses)] ?? NaN;
      return { x: this.along(pulse), y };
    });
    setRows("closeup_bottom", points);
  }

  drawOutlines() {
    const { first, columns, pulses } = this.grid;
    const outline = (detection) => {
      const box = outlineOf(detection, this.report.look(detection), pulses);
      // Neighbours are drawn faintly, to leave no doubt about which one is being judged.
      const look = detection === this.drawn ? { width: 2 } : { alpha: 0.4 * box.alpha };
      return { ...box, ...look, left: this.along(box.left), right: this.along(box.right) };
    };
    const inView = this.report.byScore.filter(
      (each) => each.last_pulse >= first && each.first_pulse < first + columns * pulses,
    );
    setRows("closeup_outlines", inView.map(outline));
    setRows("closeup_chosen", [outline(this.drawn)]);
  }
}
