const unpackJson = async (text) => JSON.parse(new TextDecoder().decode(await unpack(text)));

/** Holds the flight and the chosen detection, and keeps every view in step with them. */
class Report {
  stale = new Map();

  async open() {
    const flight = (this.flight = embedded("flight"));
    byId("flight").remove();
    const plots = showPlots();
    this.series = await unpackSeries(flight.series);
    this.detections = await unpackJson(flight.detections);
    // Drawn targets have no score, and come last.
    const shown = this.detections.filter((each) => !each.removed);
    this.targets = shown.sort((one, other) => other.score - one.score);
    const review = await unpackJson(flight.review);
    this.verdicts = new Verdicts(review, this.detections, flight.identity, () => this.draw());
    const overview = await unpackImages(flight.images.overview);
    overview.loss = fromLevels(await unpack(flight.images.loss.packed), flight.images.loss.levels);
    await plots;

    const source = new Overview(this, overview);
    this.track = new TrackView(this, (...wanted) => source.view(...wanted));
    await this.track.draw();
    byId("corrected").addEventListener("change", () => this.track.draw());
    addEventListener("track-clicked", (event) => {
      const target = this.track.targetAt(event.detail);
      if (target) this.goTo(target);
    });
    this.map = flight.map && new MapView(flight.map, (target) => this.goTo(target));
    if (!this.targets.length) return this.draw();
    this.closeup = new CloseupView(this);
    this.list = new ListView(this);
    this.listen();
    await this.choose(this.list.nextOpen() ?? this.list.rows[0]);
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
      const [key, typing] = [keyOf(event), isTyping(event)];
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
    const { top, bottom } = byId("closeup").getBoundingClientRect();
    const middle = (top + bottom) / 2;
    return middle > 0 && middle < innerHeight;
  }

  /** Start on the list, as it has now been sorted. */
  begin() {
    this.choose(this.list.rows[0]);
  }

  async choose(detection = this.chosen) {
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

  /** How a detection is shown, after the verdicts. */
  look(detection) {
    return {
      ...this.verdicts.of(detection.detection),
      kind: this.verdicts.kindOf(detection.detection),
      isGone: this.verdicts.isRejected(detection.detection),
      isChosen: detection === this.chosen,
    };
  }

  async draw() {
    this.drawCounts();
    this.stale = new Map([
      ["track-plots", () => this.track.drawOutlines()],
      ["map-plot", () => this.drawMap()],
    ]);
    this.drawStale();
    if (!this.chosen) return;
    this.list.draw();
    this.describeChosen();
    const { chosen, flight } = this;
    const closeup = await Closeup.of(flight.images.closeups[chosen.detection], chosen, flight);
    if (chosen === this.chosen) this.closeup.show(closeup);
  }

  drawMap() {
    const kept = this.targets.filter((each) => !this.look(each).isGone).reverse();
    this.map.draw(kept, (each) => this.look(each).kind);
    this.map.ring(this.chosen);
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
    const { verdicts, targets: detections } = this;
    const kept = detections.filter((each) => !verdicts.isRejected(each.detection));
    const card = (count, ...label) => {
      const box = element("div");
      box.append(element("strong", count.toLocaleString("en")), ...label);
      return box;
    };
    const cards = Array.from(byId("actions").querySelectorAll("[data-kind]"), ({ dataset }) => {
      const { length } = kept.filter((each) => verdicts.kindOf(each.detection) === dataset.kind);
      const plural = length !== 1 && dataset.kind !== "surface_clutter" ? "s" : "";
      const box = card(length, swatch(dataset.kind), kindLabel(dataset.kind) + plural);
      return Object.assign(box, { hidden: dataset.kind === "other" && !length });
    });
    if (kept.length < detections.length) cards.push(card(detections.length - kept.length, "rejected"));
    byId("counts").replaceChildren(...cards);

    const unsaved = verdicts.state.unsaved ? ", not yet saved to a file" : "";
    byId("progress").textContent = this.chosen ? this.list.progress + unsaved : "";
    byId("save").classList.toggle("unsaved", verdicts.state.unsaved);
    byId("no-storage").hidden = verdicts.kept;
  }

  describeChosen() {
    const { chosen, verdicts } = this;
    const { verdict, note, species } = verdicts.of(chosen.detection);
    const kind = verdicts.kindOf(chosen.detection);
    const origin = kind === chosen.kind ? "" : ` (detected as ${kindLabel(chosen.kind)})`;
    const named = [kindLabel(kind) + origin, species, rankOf(chosen)].filter(Boolean);
    const title = `No. ${chosen.detection}: ${named.join(", ")}`;
    byId("chosen").replaceChildren(swatch(kind), title);
    byId("chosen-verdict").textContent = VERDICT_LABELS[verdict] ?? "unreviewed";
    byId("chosen-verdict").className = verdict ?? "hint";
    if (byId("note").value !== note) byId("note").value = note;
    byId("details").textContent = describeTarget(chosen).join(" · ");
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
