const unpackFloats = async (text) => new Float32Array((await unpack(text)).buffer);
const isGone = ({ status }) => !["unreviewed", "accepted", "drawn"].includes(status);
const VERDICTS = { accepted: "accept", drawn: "accept", rejected: "reject" };
// With this many pulses in view round it, a target of one pulse can be seen in the track.
const FRAMED_PULSES = 150;
const MEASURING_MS = 1500;
const CANDIDATE_COLOUR = "#ff9d2e";
const LOST = "The editor has stopped, so nothing more can be saved. Every earlier edit is in the file. Run fishlidar review again.";

/** Holds what is chosen, asks the server for views and edits, and keeps the page in step. */
class Editor {
  chosen = [];
  candidate = null;
  edits = Promise.resolve();
  closeups = new Map();
  // When the picture of each target that is on the screen appeared.
  appeared = new Map();
  // Nobody judges a picture sooner than this.
  glanceMs = 120;

  async open() {
    this.flight = embedded("flight");
    const [state] = await Promise.all([this.ask("state", {}), showPlots()]);
    this.track = new TrackView(this, (...wanted) => this.view(...wanted));
    this.memory = new Memory(this, state.view);
    this.navigator = new Navigator(this);
    this.waveform = new WaveformView(this);
    this.closeup = new CloseupView(this);
    this.gallery = new Gallery(this);
    this.panel = new TargetPanel(this);
    this.tools = new Tools(this);
    this.map = this.flight.map && new MapView(this.flight.map, (row) => this.choose(row));
    this.take(state);
    listenToKeys(this);
    this.memory.restore();
    await this.draw();
  }

  post(path, request, options) {
    return fetch(path, { method: "POST", body: JSON.stringify(request), ...options }).catch(() => null);
  }

  /** The server's answer; undefined, with a message, if it refuses or is gone. */
  async ask(path, request) {
    const answer = await this.post(path, request);
    if (answer?.ok) return answer.json();
    const fault = answer?.status === 500 && "fishlidar met a fault of its own, which its terminal shows";
    const refusal = answer?.status === 400 ? await answer.text() : fault;
    this.say(refusal ? `Not done: ${refusal}.` : LOST, refusal ? "warning" : "lost");
  }

  /** With no text, the tool's own help. */
  say(text = this.gallery?.isOpen ? byId("gallery").dataset.help : this.tools?.help, level = "") {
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
    setTimeout(() => this.drawOverTrack());
    return view;
  }

  /** Take up what was changed elsewhere. Drawn targets may then have other rows. */
  async refresh() {
    const state = await this.ask("state", {});
    if (!state) return;
    const hasSameRows = state.revision === this.state.revision;
    if (hasSameRows && state.shapes === this.state.shapes) return this.watch(state);
    this.take(state, this.chosen.filter((index) => hasSameRows || this.rows[index].status !== "drawn"));
    return true;
  }

  /** While the server measures drawn targets, look now and then whether it has done. */
  watch({ isMeasuring }) {
    clearTimeout(this.measuring);
    const look = () => this.inTurn(async () => (await this.refresh()) && this.draw());
    if (isMeasuring) this.measuring = setTimeout(look, MEASURING_MS);
  }

  take(state, chosen = this.chosen) {
    const [columns, before] = [Object.entries(state.rows), this.rows ?? []];
    const hasSameTargets = state.shapes === this.state?.shapes;
    this.state = state;
    // The list holds on to the rows, and keeps its order while only verdicts change.
    this.rows = state.rows.status.map((_, detection) => {
      const row = hasSameTargets ? before[detection] : { detection };
      for (const [name, values] of columns) row[name] = values[detection];
      return row;
    });
    this.chosen = chosen.filter((index) => this.rows[index] && this.rows[index].status !== "redrawn");
    if (!hasSameTargets) {
      const isListed = ({ status }) => status === "unreviewed" || status in VERDICTS;
      this.targets = this.rows.filter(isListed).sort((one, other) => other.score - one.score);
      this.closeups = new Map();
      this.list ??= new ListView(this);
      this.list.arrange();
    }
    for (const name of ["undo", "redo"]) {
      Object.assign(byId(name), { disabled: !state[name], title: state[name] ? `${name} ${state[name]}` : "" });
    }
    Object.assign(byId("summary"), { textContent: state.summary, title: state.summary });
    this.navigator.draw();
    this.drawProgress();
    this.watch(state);
  }

  /** All that is known of a chosen target. */
  target(index) {
    return this.track.view?.targets.find((each) => each.detection === index);
  }

  look({ detection }) {
    const row = this.rows[detection] ?? { kind: "other" };
    const isChosen = this.chosen.includes(detection);
    return { kind: row.kind, note: row.note, verdict: VERDICTS[row.status], isGone: isGone(row), isChosen };
  }

  /** Their close-ups, from the stored pictures; undefined if the server gives none. */
  async closeupsOf(targets) {
    const known = this.closeups;
    const missing = targets.filter((each) => !known.has(each));
    const made = missing.length ? await this.fetchCloseups(missing, false) : [];
    made?.forEach((closeup, at) => known.set(missing[at], closeup));
    return made && targets.map((each) => known.get(each));
  }

  async fetchCloseups(targets, channels) {
    const cuts = await this.ask("closeups", { rows: targets.map((each) => each.detection), channels });
    return cuts && Promise.all(cuts.map((cut, at) => Closeup.of(cut, { ...targets[at], shape: cut.shape }, this.flight)));
  }

  /** The other channels must be read from the recordings, so they follow when they are ready. */
  async drawCloseup() {
    const target = this.rows[this.chosen.at(-1)];
    const [closeup] = (target && (await this.closeupsOf([target]))) ?? [];
    this.closeup.show(closeup);
    if (closeup && !closeup.isWhole) this.reading = Promise.resolve(this.reading).then(() => this.complete(closeup));
  }

  async complete(closeup) {
    if (closeup !== this.closeup.closeup || closeup.isWhole) return;
    const [whole] = (await this.fetchCloseups([closeup.target], true)) ?? [];
    Object.assign(closeup, whole, { isWhole: true });
    this.closeup.paint();
  }

  async draw() {
    await Promise.all([this.track.draw(), this.drawCloseup(), this.gallery.draw()]);
    const tiles = this.gallery.shown.map((each) => each.detection);
    const pictured = this.gallery.isOpen ? tiles : this.closeup.closeup ? this.chosen : [];
    this.appeared = new Map(pictured.map((index) => [index, this.appeared.get(index) ?? performance.now()]));
    this.drawOverTrack();
    this.list.scrollToChosen();
    if (!this.chosen.length) this.map?.draw(this.rows.filter((row) => !isGone(row)), (row) => row.kind);
    this.memory.soon();
  }

  /** All that follows from the view but the track's own panels. */
  drawOverTrack() {
    const { view } = this.track;
    if (!view) return;
    const margin = this.track.pulsesPerPixel;
    const isChosen = (each) => JSON.stringify(each) === JSON.stringify(this.candidate);
    const outline = (each) => ({ ...outlineOf(each, { isChosen: isChosen(each) }, margin), colour: CANDIDATE_COLOUR });
    setRows("candidates", (view.candidates ?? []).map(outline));
    if (!this.chosen.length) this.map?.ring(view.middle);
    this.tools.drawHandles();
    this.panel.draw();
  }

  drawProgress() {
    byId("progress").textContent = `${this.list.progress} · ${Math.floor(100 * this.memory.share)}% of the track seen`;
  }

  point(place) {
    if (!this.track.view) return;
    this.track.describe(place);
    if (!this.chosen.length) this.waveform.show(place);
  }

  /** A verdict moves on only while the analyst `isStepping` through the targets. */
  select(chosen, { candidate = null, isStepping = false } = {}) {
    Object.assign(this, { chosen, candidate, isStepping });
    this.say();
    return this.draw();
  }

  pick(place, isAdded) {
    const target = this.track.targetAt(place);
    const candidate = this.track.targetAt(place, this.track.view.candidates ?? []);
    if (candidate && (!target || target.kind === "layer")) return this.select([], { candidate });
    return this.pickRow(target?.detection, isAdded);
  }

  pickRow(index, isAdded) {
    const others = isAdded ? this.chosen.filter((each) => each !== index) : [];
    const isDropped = index === undefined || (isAdded && this.chosen.includes(index));
    if (this.gallery.isOpen && !isDropped) this.frame([this.rows[index]]);
    return this.select(isDropped ? others : [...others, index]);
  }

  choose(target) {
    return this.inTurn(() => this.goTo([target]));
  }

  /** Start on the list, as it has now been sorted. */
  begin() {
    this.gallery.first = 0;
    return this.inTurn(() => this.select([]));
  }

  frame(targets) {
    const [first, end] = extent(targets.flatMap((each) => [each.first_pulse, each.last_pulse + 1]));
    this.track.frameOn((first + end) / 2, Math.max((end - first) * (end - first > 1000 ? 1.2 : 3), FRAMED_PULSES));
  }

  goTo(targets, isStepping = true) {
    this.frame(targets);
    if (this.gallery.isOpen) this.list.include(targets[0]);
    return this.select(targets.map((each) => each.detection), { isStepping });
  }

  /** Go so many places down the list; or to its first open target, if none in it is chosen. */
  async step(steps) {
    const { list, gallery } = this;
    const start = gallery.isOpen ? gallery.first : 0;
    const next = list.place < 0 ? (list.nextOpen(start) ?? list.rows[start]) : list.neighbour(steps);
    const isLast = !next || this.look(next).isChosen;
    if (next) await this.goTo([next]);
    if (isLast) this.say(`There is no ${steps > 0 ? "later" : "earlier"} target in the list.`);
  }

  showGallery(isOpen) {
    byId("gallery").hidden = !isOpen;
    byId("gallery-button").setAttribute("aria-pressed", isOpen);
    if (isOpen) this.tools.use("choose");
    else this.say();
  }

  toggleGallery() {
    this.showGallery(!this.gallery.isOpen);
    return this.chosen.length ? this.goTo([this.rows[this.chosen.at(-1)]], this.isStepping) : this.select([]);
  }

  turnPage(pages) {
    this.gallery.first += pages * this.gallery.size;
    return this.select([]);
  }

  pageTrack(pages) {
    const { start, end } = this.track.along;
    this.memory.see();
    this.track.frameOn((start + end) / 2 + pages * (end - start));
    return this.select([]);
  }

  /** At one pulse to a pixel, with a little of what has been seen so that nothing is cut in two. */
  pageToUnseen() {
    const { track, memory } = this;
    memory.see();
    const first = memory.unseenFrom(Math.round(track.along.start));
    if (first === undefined) return this.say("You have seen the whole track.");
    track.frameOn(first + 0.46 * track.pixels, track.pixels);
    return this.select([]);
  }

  isInSight(target) {
    return this.gallery.isOpen ? this.gallery.shown.includes(target) : this.track.holds(target);
  }

  /** Whether their pictures had been on the screen for a glance when the running task was asked for. */
  wereSeen(rows) {
    const unseen = rows.filter((index) => !(this.appeared.get(index) <= this.askedAt - this.glanceMs));
    // A stream of presses, as from a held key that is not marked as such, is no glance either.
    for (const index of unseen) this.appeared.set(index, Math.max(this.appeared.get(index) ?? 0, this.askedAt));
    if (unseen.length) this.say("Not done, as the key came before the picture. Look, and press it again.", "warning");
    return !unseen.length;
  }

  /** Whether enough targets are chosen, and all are in sight. If they are not, they are fetched. */
  async hasInSight(least = 1) {
    const targets = this.chosen.map((index) => this.rows[index]);
    if (targets.length < least) return this.say(`First choose ${least > 1 ? "two targets or more" : "a target"}.`, "warning");
    if (targets.every((each) => this.isInSight(each))) return this.wereSeen(this.chosen);
    await this.goTo(targets, this.isStepping);
    this.say("Not done, as the target was out of sight. Look, and press the key again.", "warning");
  }

  /** Run `task` after every edit that was asked for before it, so that quick keys keep their order. */
  inTurn(task, askedAt = performance.now()) {
    document.body.dataset.busy = this.waiting = (this.waiting ?? 0) + 1;
    const run = () => {
      this.askedAt = askedAt;
      return task();
    };
    this.edits = this.edits.then(run).finally(() => (document.body.dataset.busy = --this.waiting));
    return this.edits;
  }

  edit(action) {
    const { revision } = this.state;
    return this.inTurn(() => this.send(action, action.rows?.length ? revision : undefined));
  }

  /** Gives the new state, if the edit was made. Nothing is drawn yet. */
  async request(action, revision = this.state.revision) {
    const slow = setTimeout(() => this.say("Working…"), 400);
    const state = await this.ask("edit", { revision, action });
    clearTimeout(slow);
    if (!state) return;
    // Rows after the detections' are numbered afresh when one of them goes.
    const lasts = (index) => this.rows[index].status !== "drawn" || state.rows.status.length === this.rows.length;
    this.take(state, state.made.length && action.do !== "judge" ? state.made.slice(-1) : this.chosen.filter(lasts));
    this.candidate = null;
    this.say();
    return state;
  }

  async send(action, revision) {
    await this.request(action, revision);
    await this.draw();
  }

  /** Undo or redo, and show what that was about. */
  async retrace(way) {
    const [words, pulses] = [this.state[way], this.state[`${way}Pulses`]];
    if (!words) return this.say(`There is nothing to ${way}.`);
    const state = await this.request({ do: way });
    if (!state) return this.draw();
    const targets = state.made.map((index) => this.rows[index]).filter((row) => row && row.status !== "redrawn");
    const track = pulses && { first_pulse: pulses[0], last_pulse: pulses[1] };
    // A page of verdicts is shown as it was given, and none of it is chosen.
    if (targets.length > 1 && this.gallery.isOpen) {
      this.list.include(targets[0]);
      this.gallery.first = this.list.rows.indexOf(targets[0]);
      await this.select([]);
    } else if (targets.length && this.isInSight(targets[0]) && !this.isStepping) {
      await this.select([targets[0].detection]);
    } else if (targets.length) {
      await this.goTo(targets.slice(0, 1), this.isStepping);
    } else {
      if (track) this.showGallery(false);
      if (track && !this.track.holds(track)) this.frame([track]);
      await this.select([]);
    }
    this.say(`${way === "undo" ? "Undone" : "Redone"}: ${words}${targets.length > 1 ? `, on ${targets.length} targets` : ""}.`);
  }

  async judge(said) {
    if (!(await this.hasInSight())) return;
    const { list, gallery, chosen } = this;
    const [place, movesOn] = [list.place, this.isStepping && this.rows[chosen[0]].status === "unreviewed"];
    if (!(await this.request({ do: "judge", rows: chosen, ...said })) || !movesOn) return this.draw();
    // The gallery stays on its page until that is done.
    const onPage = gallery.isOpen ? gallery.shown.filter((each) => each.status === "unreviewed") : [];
    const later = list.nextOpen(place + 1);
    const next = !onPage.length || onPage.includes(later) ? later : onPage[0];
    if (next) return this.goTo([next]);
    await this.draw();
    this.say("Every target in the list has a verdict.");
  }

  /** Give one verdict to all on the gallery's page that have none, and turn to the next such page. */
  async judgePage(verdict) {
    const { gallery, list } = this;
    if (!gallery.isOpen) return this.say("Shift judges a page of the gallery. Press L to open it.", "warning");
    const rows = gallery.shown.filter((each) => each.status === "unreviewed").map((each) => each.detection);
    if (!this.wereSeen(rows)) return;
    if (rows.length && !(await this.request({ do: "judge", rows, verdict }))) return this.draw();
    const next = list.nextOpen(gallery.first);
    if (next) gallery.first = list.rows.indexOf(next);
    await this.select([]);
    this.say(`${rows.length} ${verdict}ed.${next ? "" : " Every target in the list has a verdict."}`);
  }

  accept() {
    const { candidate } = this;
    if (!candidate) return this.judge({ verdict: "accept" });
    if (this.track.holds(candidate)) {
      return this.send({ do: "draw", kind: candidate.kind, points: boxPoints(boxOf(candidate)), exact: true });
    }
    this.frame([candidate]);
    this.say("Not done, as the candidate was out of sight. Look, and press the key again.", "warning");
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
