// A view counts as seen if it stays this long, with no more than this many pulses in a column.
const SEEN_MS = 500;
const SEEN_PULSES = 2;
const REMEMBERED = ["quantity", "signal-low", "signal-high", "snr-low", "snr-high", "max-depth", "filter-kind"];
const TICKED = ["show-candidates", "filter-open"];

/** What has been seen of the track, and how the page was left. The server keeps both. */
class Memory {
  constructor(editor, stored) {
    this.editor = editor;
    this.stored = stored;
    // Stretches of pulses, in order and apart.
    this.seen = stored.seen ?? [];
    for (const id of REMEMBERED) {
      const [input, value] = [byId(id), stored[id]];
      if (value && (!input.options || [...input.options].some((each) => each.value === value))) input.value = value;
    }
    for (const id of TICKED) byId(id).checked = Boolean(stored[id]);
  }

  /** Put the rest back, once there is a page to put it in. */
  restore() {
    const { editor, stored } = this;
    const [start, end] = stored.along ?? [0, editor.track.pixels];
    if (stored.order) editor.list.sortBy(...stored.order);
    editor.track.frameOn((start + end) / 2, end - start);
    editor.chosen = (stored.chosen ?? []).filter((index) => editor.rows[index]);
    editor.showGallery(Boolean(stored.hasGallery));
    for (const name of ["input", "track-moved"]) addEventListener(name, () => this.soon());
    addEventListener("pagehide", () => this.save({ keepalive: true }));
  }

  soon() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      if (this.editor.track.drawing) return this.soon();
      if (!document.hidden) this.see();
      this.save();
    }, SEEN_MS);
  }

  /** Count the track that is now in view as seen. */
  see() {
    const { track, gallery } = this.editor;
    if (gallery.isOpen || !(track.view?.pulses <= SEEN_PULSES)) return;
    const now = [Math.round(track.along.start), Math.round(track.along.end)];
    const meets = ([start, end]) => start <= now[1] && end >= now[0];
    const joined = extent([now, ...this.seen.filter(meets)].flat());
    this.seen = [...this.seen.filter((each) => !meets(each)), joined].sort(([a], [b]) => a - b);
    this.editor.navigator.draw();
    this.editor.drawProgress();
  }

  get share() {
    return this.seen.reduce((sum, [start, end]) => sum + end - start, 0) / this.editor.flight.pulses;
  }

  /** The first pulse not yet seen from this one on, and then from the start; undefined if none. */
  unseenFrom(pulse) {
    const from = (at) => this.seen.find(([start, end]) => start <= at && at < end)?.[1] ?? at;
    return [from(pulse), from(0)].find((at) => at < this.editor.flight.pulses);
  }

  save(options) {
    const { track, list, gallery, chosen } = this.editor;
    const view = { seen: this.seen, along: [track.along.start, track.along.end], chosen, hasGallery: gallery.isOpen };
    view.order = [list.sortedBy.title, list.descending];
    for (const id of REMEMBERED) view[id] = byId(id).value;
    for (const id of TICKED) view[id] = byId(id).checked;
    return this.editor.post("remember", { view }, options);
  }
}
