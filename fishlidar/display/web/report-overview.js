/** Cuts views for `TrackView` from the picture of the whole flight that the report carries. */
class Overview {
  constructor(report, images) {
    this.report = report;
    this.images = images;
    this.grid = report.flight.images.overview;
    const isSchool = (each) => each.kind === "school";
    this.ranked = [...report.targets].sort((one, other) => isSchool(other) - isSchool(one));
  }

  /** No more columns than pixels, or drawing would drop small targets. */
  view(first, end, pixels) {
    const { pulses, columns } = this.grid;
    const size = Math.max(1, Math.ceil((end - first) / pixels / pulses));
    const start = Math.max(0, Math.floor(first / pulses / size) * size);
    const stop = clamp(Math.ceil(end / pulses), start + 1, columns);
    const count = Math.ceil((stop - start) / size);
    const { images, snrLevels } = this.report.flight;
    const levels = { signal: images.signalLevels, snr: snrLevels };
    const picture = (name) => fromLevels(this.brightest(this.images[name], start, stop, size, count), levels[name]);
    const pooled = ([name, values]) => {
      const pool = { distance: POOLS.first, time: POOLS.first, quality: POOLS.any }[name] ?? POOLS.mean;
      const at = (step) => start + step * size;
      return [name, Float64Array.from({ length: count }, (_, step) => pool(values.subarray(at(step), at(step + 1))))];
    };
    const targets = this.ranked.filter((each) => each.last_pulse + 1 > first && each.first_pulse < end);
    const [signal, isCorrected] = [picture("signal"), byId("corrected").checked];
    if (isCorrected) this.undoAttenuation(signal, start * pulses, size * pulses, count);
    return {
      ...this.grid,
      first: start * pulses,
      pulses: size * pulses,
      columns: count,
      signal,
      snr: picture("snr"),
      shown: { name: isCorrected ? "Attenuation undone" : "Signal", isLog: true },
      series: Object.fromEntries(Object.entries(this.report.series).map(pooled)),
      targets,
      targetCount: targets.length,
    };
  }

  undoAttenuation(signal, first, pulses, count) {
    const { rows } = this.grid;
    const { loss } = this.images;
    for (let column = 0; column < count; column++) {
      const at = Math.floor((first + column * pulses) / this.report.flight.images.loss.pulses);
      for (let row = 0; row < rows; row++) signal[row * count + column] += loss[at * rows + row];
    }
  }

  brightest(levels, start, stop, size, count) {
    const { rows, columns } = this.grid;
    const pooled = new Uint8Array(rows * count);
    for (let row = 0; row < rows; row++) {
      for (let column = start; column < stop; column++) {
        const cell = row * count + (((column - start) / size) | 0);
        const level = levels[row * columns + column];
        if (level > pooled[cell]) pooled[cell] = level;
      }
    }
    return pooled;
  }
}

const POOLS = {
  first: (values) => values[0],
  any: (values) => values.reduce((bits, value) => bits | value, 0),
  mean(values) {
    const known = values.filter(Number.isFinite);
    return known.reduce((sum, value) => sum + value, 0) / known.length;
  },
};
