const ROW_PX = 24;
const HEAD_PX = 26;
const VERDICT_LABELS = { accept: "✓ accepted", reject: "✗ rejected" };

/** The sortable list. Only the rows in view exist, so thousands cost nothing. */
class ListView {
  constructor(report) {
    this.report = report;
    const { verdicts } = report;
    const measure = (title, key, digits, width) => ({
      title,
      width,
      isNumber: true,
      value: (each) => each[key],
      text: (each) => fixed(each[key], digits),
    });
    const said = (each) => verdicts.of(each.detection);
    this.columns = [
      measure("No.", "detection", 0, 70),
      measure("Score", "score", 2, 80),
      { title: "Class", width: 140, value: (each) => kindLabel(verdicts.kindOf(each.detection)) },
      { title: "Verdict", width: 110, value: (each) => VERDICT_LABELS[said(each).verdict] ?? "" },
      {
        title: "Time (UTC)",
        width: 110,
        value: (each) => each.time,
        text: (each) => each.time?.slice(11, 21) ?? "–",
      },
      measure("Top (m)", "top_m", 1, 90),
      measure("Bottom (m)", "bottom_m", 1, 115),
      measure("Length (m)", "length_m", 0, 115),
      measure("SNR", "snr", 1, 70),
      measure("Contrast", "contrast", 2, 100),
      { title: "In doubt", width: 130, value: (each) => doubtLabel(each) },
      { title: "Note", value: (each) => said(each).note },
    ];
    [this.sortedBy, this.descending] = [this.columns[1], true];
    this.columns.forEach((column) => byId("list-head").append(this.heading(column)));

    byId("list").addEventListener("scroll", () => this.draw());
    addEventListener("resize", () => this.draw());
    byId("list-body").addEventListener("mousedown", (event) => {
      const index = event.target.closest("tr")?.dataset.index;
      if (index !== undefined) report.choose(report.detections[index]);
    });
    for (const id of ["filter-kind", "filter-open"]) {
      byId(id).addEventListener("change", (event) => {
        // A focused menu would swallow the review keys.
        event.target.blur();
        this.arrange();
        report.choose(this.rows[0] ?? report.chosen);
      });
    }
    this.arrange();
  }

  heading(column) {
    column.cell = element("th", "", column.isNumber ? "number" : "");
    if (column.width) column.cell.style.width = `${column.width}px`;
    const button = column.cell.appendChild(element("button", column.title));
    button.addEventListener("click", () => {
      this.descending = column === this.sortedBy ? !this.descending : Boolean(column.isNumber);
      this.sortedBy = column;
      this.arrange();
      this.report.choose(this.rows[0] ?? this.report.chosen);
    });
    return column.cell;
  }

  /** Filter and sort. A verdict does not move its row until this is next called. */
  arrange() {
    const { verdicts, byScore } = this.report;
    const [kind, onlyOpen] = [byId("filter-kind").value, byId("filter-open").checked];
    const direction = this.descending ? -1 : 1;
    const isMissing = (value) => value === null || value === "";
    this.rows = byScore
      .filter((each) => !kind || verdicts.kindOf(each.detection) === kind)
      .filter((each) => !onlyOpen || !verdicts.of(each.detection).verdict)
      .map((each) => [this.sortedBy.value(each), each])
      .sort(([a], [b]) => isMissing(a) - isMissing(b) || direction * ((a > b) - (a < b)))
      .map(([, each]) => each);
    for (const { cell } of this.columns) cell.removeAttribute("aria-sort");
    this.sortedBy.cell.setAttribute("aria-sort", this.descending ? "descending" : "ascending");
  }

  /** Lift the filters if they hide this detection. */
  include(detection) {
    if (this.rows.includes(detection)) return;
    byId("filter-kind").value = "";
    byId("filter-open").checked = false;
    this.arrange();
  }

  neighbour(steps) {
    const place = this.rows.indexOf(this.report.chosen) + steps;
    return this.rows[clamp(place, 0, this.rows.length - 1)] ?? this.report.chosen;
  }

  scrollToChosen() {
    this.draw();
    const list = byId("list");
    const top = this.rows.indexOf(this.report.chosen) * ROW_PX;
    // One row stays in view on each side.
    const lowest = top + HEAD_PX + 2 * ROW_PX - list.clientHeight;
    list.scrollTop = clamp(list.scrollTop, lowest, top - ROW_PX);
    this.draw();
  }

  draw() {
    const { rows } = this;
    const first = clamp(Math.floor(byId("list").scrollTop / ROW_PX) - 5, 0, rows.length);
    const stop = Math.min(first + Math.ceil(innerHeight / ROW_PX) + 10, rows.length);
    const filler = (count) => {
      const row = element("tr");
      row.style.height = `${count * ROW_PX}px`;
      return row;
    };
    const shown = rows.slice(first, stop).map((each) => this.row(each));
    byId("list-body").replaceChildren(filler(first), ...shown, filler(rows.length - stop));
    const place = rows.indexOf(this.report.chosen) + 1;
    byId("position").textContent = place ? `${place} of ${rows.length}` : "No detection fits.";
  }

  row(detection) {
    const { verdicts, chosen } = this.report;
    const row = element("tr");
    row.style.height = `${ROW_PX}px`;
    row.dataset.index = detection.detection;
    row.setAttribute("aria-selected", detection === chosen);
    for (const { text, value, isNumber } of this.columns) {
      row.append(element("td", (text ?? value)(detection), isNumber ? "number" : ""));
    }
    const [, , kind, verdict] = row.cells;
    kind.prepend(swatch(verdicts.kindOf(detection.detection)));
    verdict.className = verdicts.of(detection.detection).verdict ?? "";
    return row;
  }
}
