const DRAG_PX = 4;
const ALONG_ONLY = ["no_bottom", "bad_data", "empty_water", "off_effort", "reset"];
const ENCLOSING = ["draw", "extend", "trim"];
// With Shift, these hold only within a box.
const BANDED = ["bad_data", "empty_water"];
const NEEDS_A_TARGET = ["extend", "trim", "split"];
// A handle moves these sides of the chosen target's box. The middle one moves them all.
const HANDLES = [["left"], ["right"], ["top"], ["bottom"], ["left", "right", "top", "bottom"]];

const boxPoints = ({ left, right, top, bottom }) => [[left, top], [right, top], [right, bottom], [left, bottom]];
const boxOf = (target) => ({
  left: target.first_pulse,
  right: target.last_pulse + 1,
  top: target.top_m,
  bottom: target.bottom_m,
});

/** Turns the pointer's moves over the echograms into pans, choices and edits. */
class Tools {
  constructor(editor) {
    this.editor = editor;
    this.surface = byId("track-plots").appendChild(Object.assign(element("div"), { id: "surface" }));
    this.surface.addEventListener("pointerdown", (event) => event.button || this.press(event));
    this.surface.addEventListener("pointermove", (event) => this.move(event));
    this.surface.addEventListener("pointerup", (event) => this.release(event));
    this.surface.addEventListener("pointercancel", () => this.cancel());
    this.surface.addEventListener("wheel", (event) => this.turn(event), { passive: false });
    this.use("choose");
  }

  use(name) {
    this.cancel();
    this.name = name;
    for (const button of document.querySelectorAll("[data-tool]")) {
      button.setAttribute("aria-pressed", button.dataset.tool === name);
      if (button.dataset.tool === name) this.help = button.title;
    }
    this.surface.style.cursor = name === "choose" ? "default" : "crosshair";
    this.editor.say();
    this.drawHandles();
  }

  /** Where a panel's frame lies in the window. */
  frame(panel) {
    const view = Bokeh.index.find_one(model(panel));
    const [origin, { left, top, width, height }] = [view.el.getBoundingClientRect(), view.frame.bbox];
    return { left: origin.left + left, top: origin.top + top, width, height };
  }

  /** The pulse and depth under the pointer, by the panel that it is in or the one named. */
  place({ clientX, clientY }, panel) {
    const isWithin = ({ top, height }) => clientY >= top && clientY <= top + height;
    panel ??= ["signal", "snr"].find((name) => isWithin(this.frame(name)));
    const { left, top, width, height } = this.frame(panel ?? "snr");
    const [along, depth] = [model("along"), model("depth")];
    const perPixel = [(along.end - along.start) / width, (depth.start - depth.end) / height];
    const x = along.start + clamp(clientX - left, 0, width) * perPixel[0];
    const y = depth.end + clamp(clientY - top, 0, height) * perPixel[1];
    return { x, y, panel, perPixel, clientX, clientY };
  }

  handles() {
    // They would hide a target that is being judged. A click on it brings them.
    const { chosen, isStepping } = this.editor;
    if (isStepping || this.name !== "choose" || chosen.length !== 1) return [];
    const target = this.editor.target(chosen[0]);
    if (!target || target.last_pulse + 1 - target.first_pulse < 12 * this.editor.track.pulsesPerPixel) return [];
    const box = boxOf(target);
    const middle = (sides, one, other) =>
      sides.length === 1 && [one, other].includes(sides[0]) ? box[sides[0]] : (box[one] + box[other]) / 2;
    return HANDLES.map((sides) => ({ sides, target, x: middle(sides, "left", "right"), y: middle(sides, "top", "bottom") }));
  }

  drawHandles() {
    setRows("handles", this.handles());
  }

  handleAt({ x, y, perPixel }) {
    const away = (handle) => Math.hypot((handle.x - x) / perPixel[0], (handle.y - y) / perPixel[1]);
    const [nearest] = this.handles().sort((one, other) => away(one) - away(other));
    return nearest && away(nearest) < 7 ? nearest : null;
  }

  press(event) {
    document.activeElement?.blur();
    const start = this.place(event);
    if (this.name !== "choose" && !start.panel && !ALONG_ONLY.includes(this.name)) return;
    this.surface.setPointerCapture(event.pointerId);
    const middle = (model("along").start + model("along").end) / 2;
    this.drag = { start, places: [start], middle, handle: start.panel && this.handleAt(start) };
  }

  move(event) {
    const { drag, editor } = this;
    const place = this.place(event, drag?.start.panel);
    if (!drag && this.name === "choose") this.surface.style.cursor = this.handleAt(place) ? "move" : "default";
    if (!drag) return editor.point(place);
    const { start, handle } = drag;
    drag.isBox = event.shiftKey;
    drag.hasMoved ||= Math.hypot(place.clientX - start.clientX, place.clientY - start.clientY) > DRAG_PX;
    drag.places.push(place);
    if (!drag.hasMoved) return;
    if (this.name === "choose" && !handle) {
      return editor.track.frameOn(drag.middle - (place.clientX - start.clientX) * place.perPixel[0]);
    }
    const points = this.points(drag);
    const isLine = ["bottom", "split"].includes(this.name);
    const outline = handle && corners({ ...this.dragged(drag), shape: handle.target.shape });
    const shown = outline ? outline.xs.map((x, index) => [x, outline.ys[index]]) : points;
    setRows("sketch", [...shown, ...(isLine ? [] : [shown[0]])].map(([x, y]) => ({ x, y })));
  }

  /** The chosen target's box, as a handle has been moved. */
  dragged({ start, places, handle }) {
    const box = boxOf(handle.target);
    const shift = { left: Math.round(places.at(-1).x - start.x), top: places.at(-1).y - start.y };
    for (const side of handle.sides) box[side] += ["left", "right"].includes(side) ? shift.left : shift.top;
    return box;
  }

  isBand(drag) {
    return Boolean(BANDED.includes(this.name) && drag.isBox && drag.start.panel);
  }

  points(drag) {
    if (drag.handle) return boxPoints(this.dragged(drag));
    const [start, end] = [drag.start, drag.places.at(-1)];
    const along = { left: start.x, right: end.x };
    if (this.isBand(drag) || (ENCLOSING.includes(this.name) && drag.isBox)) return boxPoints({ ...along, top: start.y, bottom: end.y });
    if (ALONG_ONLY.includes(this.name)) return boxPoints({ ...along, top: model("depth").end, bottom: model("depth").start });
    return drag.places.map(({ x, y }) => [x, y]);
  }

  async release(event) {
    const { drag, editor, name } = this;
    if (!drag) return;
    this.drag = null;
    const { start, places, handle } = drag;
    const rows = editor.chosen;
    if (!drag.hasMoved) {
      if (start.panel) editor.inTurn(() => editor.pick(start, event.shiftKey));
    } else if (handle) {
      await editor.edit({ do: "stretch", rows, points: this.points(drag) });
    } else if (NEEDS_A_TARGET.includes(name) && rows.length !== 1) {
      editor.say("First click the one target that you want to change.", "warning");
    } else if (name === "split") {
      const [across, down] = ["clientX", "clientY"].map((axis) => Math.abs(places.at(-1)[axis] - start[axis]));
      await editor.edit({ do: across > down ? "split_down" : "split_along", rows, points: this.points(drag) });
    } else if (name !== "choose") {
      const about = NEEDS_A_TARGET.includes(name) ? { rows } : { exact: this.isBand(drag) };
      await editor.edit({ do: name, ...about, points: this.points(drag) });
    }
    if (!this.drag) setRows("sketch", []);
  }

  cancel() {
    this.drag = null;
    setRows("sketch", []);
  }

  /** The wheel zooms about the pointer. Sideways, or with Shift, it pans. */
  turn(event) {
    event.preventDefault();
    if (this.drag) return;
    const { track } = this.editor;
    const { start, end } = track.along;
    const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
    if (Math.abs(sideways) >= Math.abs(event.deltaY)) {
      return track.frameOn((start + end) / 2 + sideways * track.pulsesPerPixel);
    }
    const { x } = this.place(event);
    const factor = Math.max(Math.exp(clamp(event.deltaY, -120, 120) / 400), 20 / (end - start));
    track.frameOn(x + ((start + end) / 2 - x) * factor, (end - start) * factor);
  }
}
