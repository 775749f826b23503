const unpackJson = async (text) => JSON.parse(new TextDecoder().decode(await unpack(text)));

/** Undo `_Packer` in _report_images.py. */
async function unpackImages({ packed, rows, columns }) {
  const bytes = await unpack(packed);
  const signal = bytes.subarray(0, rows * columns);
  for (let cell = 1; cell < signal.length; cell++) signal[cell] += signal[cell - 1];
  return { signal, snr: bytes.subarray(rows * columns) };
}

/** Holds the flight and the chosen detection, and keeps every view in step with them. */
class Report {
  stale = new Map();

  async open() {
    const flight = (this.flight = embedded("flight"));
    byId("flight").remove();
    const plots = showPlots();
    this.series = {};
    for (const [name, text] of Object.entries(flight.series)) {
      this.series[name] = new Float64Array((await unpack(text)).buffer);
    }
    this.detections = await unpackJson(flight.detections);
    this.byScore = [...this.detections].sort((one, other) => other.score - one.score);
    const review = await unpackJson(flight.review);
    this.verdicts = new Verdicts(review, flight.identity, () => this.draw());
    const overview = await unpackImages(flight.images.overview);
    await plots;

    this.track = new TrackView(this, overview);
    this.map = model("map") && new MapView(this);
    if (!this.detections.length) return this.draw();
    this.closeup = new CloseupView(this);
    this.list = new ListView(this);
    this.listen();
    const open = this.byScore.find((each) => !this.verdicts.of(each.detection).verdict);
    await this.choose(open ?? this.byScore[0]);
  }

  listen() {
    for (const name of ["scroll", "resize"]) addEventListener(name, () => this.drawStale());
    const decide = (verdict, kind) => {
      this.verdicts.decide(this.chosen.detection, verdict, kind);
      this.choose(this.list.neighbour(1));
    };
    const moves = { j: 1, k: -1, arrowdown: 1, arrowup: -1 };
    const actions = {
      a: () => decide("accept", this.verdicts.of(this.chosen.detection).kind),
      r: () => decide("reject"),
      c: () => this.verdicts.decide(this.chosen.detection, null),
      u: () => this.goTo(this.detections[this.verdicts.undo()] ?? this.chosen),
      n: () => byId("note").focus(),
      z: () => this.locate(),
    };
    for (const [key, steps] of Object.entries(moves)) {
      actions[key] = () => this.choose(this.list.neighbour(steps));
    }
    for (const button of byId("actions").querySelectorAll("button")) {
      const { key, kind } = button.dataset;
      if (kind) actions[key] = () => decide("accept", kind);
      button.addEventListener("click", () => actions[key]());
    }
    const save = () => this.verdicts.save(this.flight.verdictFileName);
    byId("save").addEventListener("click", save);
    byId("locate").addEventListener("click", actions.z);
    byId("note").addEventListener("input", (event) => {
      this.verdicts.change(this.chosen.detection, { note: event.target.value });
    });

    addEventListener("keydown", (event) => {
      // The digit row gives other signs on some keyboards unless Shift is held.
      const key = event.code.match(/^Digit(\d)$/)?.[1] ?? event.key.toLowerCase();
      const typing = event.target.matches("input:not([type=checkbox]), select");
      const command = event.ctrlKey || event.metaKey;
      if (key === "s" && (command || !typing)) {
        event.preventDefault();
        if (!event.repeat) save();
      } else if (typing) {
        if (key === "enter" || key === "escape") event.target.blur();
      } else if (Object.hasOwn(actions, key) && !command && !event.altKey) {
        // Out of sight of the close-ups, arrows scroll the page and no verdict is given blind.
        if (!this.isReviewInView()) return key.startsWith("arrow") || byId("review").scrollIntoView();
        event.preventDefault();
        if (!event.repeat || key in moves) actions[key]();
      }
    });
  }

  isReviewInView() {
    const { top, bottom } = byId("closeup-plots").getBoundingClientRect();
    const middle = (top + bottom) / 2;
    return middle > 0 && middle < innerHeight;
  }

  async choose(detection) {
    this.chosen = detection;
    this.list.scrollToChosen();
    await this.draw();
  }

  goTo(detection) {
    this.list.include(detection);
    this.choose(detection);
    byId("review").scrollIntoView();
  }

  locate() {
    const { first_pulse, last_pulse } = this.chosen;
    const least = 150 * this.flight.images.overview.pulses;
    const length = Math.max(4 * (last_pulse - first_pulse), least, 600);
    this.track.frameOn((first_pulse + last_pulse + 1) / 2, length);
    byId("track").scrollIntoView();
  }

  /** A detection's outline, `margin` pulses wide of it so as not to cover it. */
  outline(detection, margin) {
    return {
      left: detection.first_pulse - margin,
      right: detection.last_pulse + 1 + margin,
      top: detection.top_m - 0.25,
      bottom: detection.bottom_m + 0.25,
      shape: detection.shape,
      colour: KIND_COLOURS[this.verdicts.kindOf(detection.detection)],
      alpha: this.verdicts.isRejected(detection.detection) ? 0.35 : 1,
      width: detection === this.chosen ? 3 : 1.2,
    };
  }

  async draw() {
    this.drawCounts();
    this.stale = new Map([
      ["track-plots", () => this.track.drawOutlines()],
      ["map-plot", () => this.map?.draw()],
    ]);
    this.drawStale();
    if (!this.chosen) return;
    this.list.draw();
    this.describeChosen();
    await this.closeup.draw();
  }

  /** The overview and the map are slow to draw, so a review leaves them until they are seen. */
  drawStale() {
    for (const [id, draw] of this.stale) {
      const { top, bottom } = byId(id)?.getBoundingClientRect() ?? {};
      if (!(bottom > 0 && top < innerHeight)) continue;
      this.stale.delete(id);
      draw();
    }
  }

  drawCounts() {
    const { verdicts, detections } = this;
    const kept = detections.filter((each) => !verdicts.isRejected(each.detection));
    const card = (count, ...label) => {
      const box = element("div");
      box.append(element("strong", count.toLocaleString("en")), ...label);
      return box;
    };
    const cards = Array.from(byId("actions").querySelectorAll("[data-kind]"), ({ dataset }) => {
      const { length } = kept.filter((each) => verdicts.kindOf(each.detection) === dataset.kind);
      const plural = length !== 1 && dataset.kind !== "surface_clutter" ? "s" : "";
      return card(length, swatch(dataset.kind), kindLabel(dataset.kind) + plural);
    });
    if (kept.length < detections.length) cards.push(card(detections.length - kept.length, "rejected"));
    byId("counts").replaceChildren(...cards);

    const reviewed = detections.filter((each) => verdicts.of(each.detection).verdict).length;
    const unsaved = verdicts.state.unsaved ? ", not yet saved to a file" : "";
    byId("progress").textContent = this.chosen
      ? `${reviewed} of ${detections.length} reviewed${unsaved}`
      : "";
    byId("save").classList.toggle("unsaved", verdicts.state.unsaved);
    byId("no-storage").hidden = verdicts.kept;
  }

  describeChosen() {
    const { chosen, verdicts } = this;
    const { verdict, note } = verdicts.of(chosen.detection);
    const kind = verdicts.kindOf(chosen.detection);
    const origin = kind === chosen.kind ? "" : ` (detected as ${kindLabel(chosen.kind)})`;
    const title = `No. ${chosen.detection}: ${kindLabel(kind)}${origin}, score ${fixed(chosen.score, 2)}`;
    byId("chosen").replaceChildren(swatch(kind), title);
    byId("chosen-verdict").textContent = VERDICT_LABELS[verdict] ?? "unreviewed";
    byId("chosen-verdict").className = verdict ?? "hint";
    if (byId("note").value !== note) byId("note").value = note;
    const pulses = chosen.last_pulse - chosen.first_pulse + 1;
    const details = [
      `${chosen.file}, ${pulses > 1 ? `${pulses} pulses from` : "pulse"} ${chosen.file_pulse}`,
      chosen.latitude === null
        ? "no position"
        : `${formatLatitude(chosen.latitude)} ${formatLongitude(chosen.longitude)}`,
      `area ${fixed(chosen.area_m2, 0)} m²`,
      `peak SNR ${fixed(chosen.peak_snr, 1)}`,
      chosen.depolarisation !== null && `depolarisation ${fixed(chosen.depolarisation, 2)}`,
      chosen.shadow !== null && `shadow ${fixed(chosen.shadow, 2)}`,
      chosen.kind === "layer" && "judge a layer in the signal: the excess counts it as water",
      chosen.cut_by_edge && "cut by an edge of the data",
    ];
    byId("details").textContent = details.filter(Boolean).join(" · ");
  }
}

const report = new Report();
report.open().then(
  () => (document.body.dataset.ready = "true"),
  (error) => {
    byId("progress").textContent = `This report could not be opened: ${error}`;
    throw error;
  },
);
