const KM_PER_DEGREE = 111.2;

function formatLatitude(degrees) {
  return `${+Math.abs(degrees).toFixed(5)}°${degrees < 0 ? "S" : "N"}`;
}

function formatLongitude(degrees) {
  const east = unwrapped(degrees, 0);
  return `${+Math.abs(east).toFixed(5)}°${east < 0 ? "W" : "E"}`;
}

const framePixels = (plot, side) => (plot.properties[side].is_unset ? 0 : plot[side]) || 300;

/** Frame these positions on the map, with a kilometre as long across as up. */
function fitMap(longitudes, latitudes) {
  const plot = model("map");
  const [[west, east], [south, north]] = [extent(longitudes), extent(latitudes)];
  if (!plot || west > east) return;
  const [across, up] = [framePixels(plot, "inner_width"), framePixels(plot, "inner_height")];
  const [x, y] = [(west + east) / 2, (south + north) / 2];
  const narrowing = Math.max(Math.cos((y * Math.PI) / 180), 0.01);
  const needed = Math.max(((east - west) * narrowing) / across, (north - south) / up, 0.002 / up);
  const [halfWidth, halfHeight] = [(0.57 * needed * across) / narrowing, 0.57 * needed * up];
  setRange(plot.x_range, x - halfWidth, x + halfWidth);
  setRange(plot.y_range, y - halfHeight, y + halfHeight);
}

/** `longitude` plus whole turns, as near to `reference` as it can be. */
function unwrapped(longitude, reference) {
  return Number.isFinite(reference)
    ? longitude + 360 * Math.round((reference - longitude) / 360)
    : longitude;
}

function drawScaleBar() {
  const plot = model("map");
  const [{ start: west, end: east }, { start: south, end: north }] = [plot.x_range, plot.y_range];
  const perDegree = KM_PER_DEGREE * Math.cos((((south + north) / 2) * Math.PI) / 180);
  const km = roundStep(((east - west) * perDegree) / 8);
  if (!(km > 0)) return;
  const x = west + (10 * (east - west)) / framePixels(plot, "inner_width");
  const y = south + (10 * (north - south)) / framePixels(plot, "inner_height");
  model("scale_bar").data = { x: [x, x + km / perDegree], y: [y, y] };
  model("scale_label").text = km < 1 ? `${Math.round(1000 * km)} m` : `${km} km`;
}
addEventListener("map-moved", drawScaleBar);

/** The coast and the tracks from `map_data` in _map.py, with targets that can be clicked. */
class MapView {
  constructor({ tracks, coast }, onPick) {
    const lines = tracks.flat();
    const [x, y] = [0, 1].map((axis) => lines.flatMap((line) => [NaN, ...line[axis]]).slice(1));
    model("track").data = { x, y };
    setRows("coast", coast);
    const firsts = tracks.filter((track) => track.length).map(([first]) => first);
    setRows("map_start", firsts.map(([east, north]) => ({ x: east[0], y: north[0] })));
    this.origin = x[0];
    this.marks = [];
    fitMap(x, y);
    addEventListener("map-resized", () => fitMap(x, y));
    addEventListener("map-clicked", (event) => {
      const target = this.targetAt(event.detail);
      if (target) onPick(target);
    });
  }

  place({ longitude, latitude } = {}) {
    return Number.isFinite(longitude) ? [{ x: unwrapped(longitude, this.origin), y: latitude }] : [];
  }

  /** `kindOf` gives the class in which a target is shown. Later ones are drawn on top. */
  draw(targets, kindOf) {
    this.marks = targets.flatMap((target) => {
      const kind = kindOf(target);
      const look = { target, colour: KIND_COLOURS[kind], size: kind === "school" ? 10 : 6 };
      return this.place(target).map((place) => ({ ...place, ...look }));
    });
    setRows("map_targets", this.marks.sort((one, other) => one.size - other.size));
  }

  ring(place) {
    setRows("map_chosen", this.place(place));
  }

  targetAt({ x, y }) {
    const plot = model("map");
    const across = plot.inner_width / (plot.x_range.end - plot.x_range.start);
    const up = plot.inner_height / (plot.y_range.end - plot.y_range.start);
    let [nearest, least] = [null, CLICK_REACH_PX];
    for (const mark of this.marks) {
      const pixels = Math.hypot((mark.x - x) * across, (mark.y - y) * up);
      if (pixels <= least) [nearest, least] = [mark.target, pixels];
    }
    return nearest;
  }
}
