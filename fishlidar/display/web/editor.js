const unpackFloats = async (text) => new Float32Array((await unpack(text)).buffer);
const isGone = ({ status }) => !["unreviewed", "accepted", "drawn"].includes(status);
const CANDIDATE_COLOUR = "#ff9d2e";
const LOST = "The editor has stopped, so nothing more can be saved. Every earlier edit is in the file. Run fishlidar review again.";

/** Holds what is chosen, asks the server for views and edits, and keeps the page in step. */
class Editor {
  chosen = [];
  candidate = null;
  edits = Promise.resolve();

  async open() {
    this.flight = embedded("flight");
    const [state] = await Promise.all([this.ask("state", {}), showPlots()]);
    this.track = new TrackView(this, (...wanted) => this.view(...wanted));
    this.navigator = new Navigator(this);
    this.waveform = new WaveformView(this);
    this.panel = new TargetPanel(this);
    this.tools = new Tools(this);
    this.map = this.flight.map && new MapView(this.flight.map, (row) => this.goTo(row));
    this.listen();
    this.take(state);
    this.track.frameOn(0, this.track.pixels);
    await this.draw();
  }

  /** The server's answer; undefined, with a message, if it refuses or is gone. */
  async ask(path, request) {
    const { headers } = this.flight;
    const answer = await fetch(path, { method: "POST", headers, body: JSON.stringify(request) }).catch(() => null);
    if (answer?.ok) return answer.json();
    const fault = answer?.status === 500 && "fishlidar met a fault of its own, which its terminal shows";
    const refusal = answer?.status === 400 ? await answer.text() : fault;
    this.say(refusal ? `Not done: ${refusal}.` : LOST, refusal ? "warning" : "lost");
  }

  /** With no text, the tool's own help. */
  say(text = this.tools?.help, level = "") {
    if (byId("message").className !== "lost") Object.assign(byId("message"), { textContent: text, className: level });
  }

  async view(first, end, pixels) {
    const [quantity, candidates] = [byId("quantity").value, byId("show-candidates").checked];
    const view = await this.ask("view", { first, end, pixels, quantity, candidates, chosen: this.chosen });
    if (!view) return;
    if (view.revision !== this.state.revision) await this.refresh();
    for (const name of ["signal", "snr"]) view[name] = await unpackFloats(view[name]);
    view.series = await unpackSeries(view.series);
    const remark = view.shown.remark || (view.candidates ? "" : "Zoom in to see the candidates.");
    if (remark || this.remark) this.say(remark || undefined, remark && "warning");
    this.remark = remark;
    // After the track has drawn it.
    setTimeout(() => this.drawBeside());
    return view;
  }

  async refresh() {
    const state = await this.ask("state", {});
    if (state && state.revision !== this.state.revision) this.take(state, []);
  }

  take(state, chosen = this.chosen) {
    this.state = state;
    byId("order").querySelector("[value=unlikely]").hidden = !state.rows.probability;
    const columns = Object.entries(state.rows);
    this.rows = state.rows.status.map((_, index) => {
      const row = { index };
      for (const [name, values] of columns) row[name] = values[index];
      return row;
    });
    this.chosen = chosen.filter((index) => this.rows[index] && this.rows[index].status !== "redrawn");
    for (const name of ["undo", "redo"]) {
      Object.assign(byId(name), { disabled: !state[name], title: state[name] ? `${name} ${state[name]}` : "" });
    }
    byId("summary").textContent = state.summary;
    this.navigator.draw();
    this.map?.draw(this.rows.filter((row) => !isGone(row)), (row) => row.kind);
  }

  target(index) {
    return this.track.view?.targets.find((each) => each.detection === index);
  }

  look({ detection, kind }) {
    const row = this.rows[detection];
    return { kind, isGone: !row || isGone(row), isChosen: this.chosen.includes(detection) };
  }

  async draw() {
    await this.track.draw();
    this.drawBeside();
  }

  /** All that follows from the view but the track's own panels. */
  drawBeside() {
    const { view } = this.track;
    if (!view) return;
    const margin = this.track.pulsesPerPixel;
    const isChosen = (each) => JSON.stringify(each) === JSON.stringify(this.candidate);
    const outline = (each) => ({ ...outlineOf(each, { isChosen: isChosen(each) }, margin), colour: CANDIDATE_COLOUR });
    setRows("candidates", (view.candidates ?? []).map(outline));
    this.map?.ring(view.middle);
    this.tools.drawHandles();
    this.panel.draw();
  }

  point(place) {
    if (!this.track.view) return;
    this.track.describe(place);
    this.waveform.show(place);
  }

  pick(place, isAdded) {
    const target = this.track.targetAt(place);
    const candidate = this.track.targetAt(place, this.track.view.candidates ?? []);
    this.candidate = candidate && (!target || target.kind === "layer") ? candidate : null;
    const index = this.candidate ? undefined : target?.detection;
    const others = isAdded ? this.chosen.filter((each) => each !== index) : [];
    const isDropped = index === undefined || (isAdded && this.chosen.includes(index));
    this.chosen = isDropped ? others : [...others, index];
    this.say();
    this.track.drawOutlines();
    this.drawBeside();
  }

  async goTo(row) {
    [this.chosen, this.candidate] = [[row.index], null];
    const { start, end } = this.track.along;
    const length = row.last_pulse + 1 - row.first_pulse;
    const span = clamp(end - start, Math.min(1.2 * length, 6000), Math.max(4 * length, this.track.pixels));
    const isInSight = row.first_pulse > start + span / 20 && row.last_pulse < end - span / 20;
    if (!isInSight || span !== end - start) this.track.frameOn(row.first_pulse + length / 2, span);
    await this.draw();
  }

  /** Go to the next target of those that the menu names, or to the one before. */
  async step(direction, from = this.rows[this.chosen[0]]) {
    const order = byId("order").value;
    const isWanted = {
      all: (row) => row.status !== "redrawn",
      schools: (row) => (row.kind === "school" || Boolean(row.doubt)) && !isGone(row),
    }[order] ?? ((row) => row.status === "unreviewed");
    // What the model did not judge comes last.
    const ranks = { best: (row) => -row.score, unlikely: (row) => row.probability ?? 2 };
    const rank = ranks[order] ?? ((row) => row.first_pulse);
    const compare = (one, other) => direction * (rank(one) - rank(other) || one.index - other.index);
    const edge = this.track.along[direction > 0 ? "start" : "end"];
    from ??= { index: -1, first_pulse: edge, score: direction * Infinity, probability: -direction * Infinity };
    const [next] = this.rows.filter((row) => isWanted(row) && compare(row, from) > 0).sort(compare);
    if (next) await this.goTo(next);
    else this.say(`There is no ${direction > 0 ? "later" : "earlier"} target of those in the menu.`);
  }

  /** Run `task` after every edit that was asked for before it, so that quick keys keep their order. */
  inTurn(task) {
    document.body.dataset.busy = this.waiting = (this.waiting ?? 0) + 1;
    this.edits = this.edits.then(task).finally(() => (document.body.dataset.busy = --this.waiting));
    return this.edits;
  }

  edit(action) {
    const { revision } = this.state;
    return this.inTurn(() => this.send(action, action.rows?.length ? revision : undefined));
  }

  async send(action, revision = this.state.revision) {
    const slow = setTimeout(() => this.say("Working…"), 400);
    const state = await this.ask("edit", { revision, action });
    clearTimeout(slow);
    if (state) {
      // Rows after the detections' are numbered afresh when one of them goes.
      const lasts = (index) => this.rows[index].status !== "drawn" || state.rows.status.length === this.rows.length;
      this.take(state, state.made.length ? state.made.slice(-1) : this.chosen.filter(lasts));
      this.candidate = null;
      this.say();
    }
    await this.draw();
    return Boolean(state);
  }

  judge(said, { movesOn = false } = {}) {
    // Text belongs to the target that was chosen while it was typed.
    const typedFor = "verdict" in said ? null : this.chosen;
    return this.inTurn(async () => {
      const [rows, from] = [typedFor ?? this.chosen, this.rows[this.chosen[0]]];
      if (!rows.length) return this.say("First choose a target.", "warning");
      const isDone = await this.send({ do: "judge", rows, ...said });
      if (isDone && movesOn && from.status === "unreviewed" && this.wasStepping) await this.step(1, from);
    });
  }

  accept() {
    const { candidate } = this;
    if (!candidate) return this.judge({ verdict: "accept" }, { movesOn: true });
    return this.edit({ do: "draw", kind: candidate.kind, points: boxPoints(boxOf(candidate)) });
  }

  listen() {
    const { track } = this;
    const pan = (share) => track.frameOn((0.5 + share) * track.along.end + (0.5 - share) * track.along.start);
    const step = (direction) => {
      this.wasStepping = true;
      this.inTurn(() => this.step(direction));
    };
    const onChosen = (name, least) => this.chosen.length >= least && this.edit({ do: name, rows: this.chosen });
    const reject = () => this.judge({ verdict: "reject" }, { movesOn: true });
    const moves = {
      arrowleft: () => pan(-0.5),
      arrowright: () => pan(0.5),
      "+": () => track.zoom(1 / 2),
      "=": () => track.zoom(1 / 2),
      "-": () => track.zoom(2),
    };
    const keys = {
      ...moves,
      j: () => step(1),
      k: () => step(-1),
      a: () => this.accept(),
      r: reject,
      delete: reject,
      c: () => onChosen("revert", 1),
      m: () => onChosen("merge", 2),
      n: () => byId("note").focus(),
      u: () => this.edit({ do: "undo" }),
      y: () => this.edit({ do: "redo" }),
      escape: () => this.tools.use("choose"),
    };
    Object.keys(KIND_COLOURS).forEach((kind, index) => {
      keys[index + 1] = () => this.judge({ verdict: "accept", kind }, { movesOn: true });
    });
    for (const button of document.querySelectorAll("button[data-key]")) {
      const { key, tool } = button.dataset;
      if (tool) keys[key] = () => this.tools.use(tool);
      button.addEventListener("click", () => keys[key]());
    }
    addEventListener("keydown", (event) => {
      let key = keyOf(event);
      if (isTyping(event)) return ["enter", "escape"].includes(key) && event.target.blur();
      if (event.ctrlKey || event.metaKey) key = { z: event.shiftKey ? "y" : "u", y: "y" }[key];
      if (event.altKey || !Object.hasOwn(keys, key)) return;
      event.preventDefault();
      if (!event.repeat || key in moves) keys[key]();
    });
    // A verdict moves on only while the analyst is stepping through the targets.
    this.tools.surface.addEventListener("pointerdown", () => (this.wasStepping = false));
    for (const id of ["quantity", "show-candidates", "order"]) {
      byId(id).addEventListener("change", (event) => {
        // A focused menu would swallow the keys.
        event.target.blur();
        if (id === "quantity") byId("signal-low").value = byId("signal-high").value = "";
        this.candidate = null;
        this.inTurn(() => this.draw());
      });
    }
  }
}

const editor = new Editor();
editor.open().then(
  () => Object.assign(document.body.dataset, { ready: true, busy: 0 }),
  (error) => {
    editor.say(`The editor could not be opened: ${error}`, "lost");
    throw error;
  },
);
