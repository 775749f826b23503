/** The analyst's decisions. The browser keeps them as they are made, so a reload loses none. */
class Verdicts {
  constructor(review, detections, identity, onChange) {
    this.review = review;
    this.detections = detections;
    this.storageKey = `fishlidar-verdicts-${identity}`;
    this.onChange = onChange;
    this.state = { decisions: review.decisions, unsaved: false };
    this.history = [];
    this.kept = true;
    this.restore();
    // The same report may be open in a second tab.
    addEventListener("storage", (event) => {
      if (event.key !== this.storageKey) return;
      this.restore();
      onChange();
    });
    // A reload may bring a report of other detections, which would not take these verdicts up.
    addEventListener("beforeunload", (event) => {
      if (this.state.unsaved) event.preventDefault();
    });
  }

  of(index) {
    // A target that was drawn in the editor comes accepted, with its own note.
    const { review, note, species } = this.detections[index];
    const verdict = review === "drawn" ? "accept" : null;
    return { verdict, kind: null, note, species, ...this.state.decisions[index] };
  }

  kindOf(index) {
    return this.of(index).kind ?? this.review.targets[index].detected_as;
  }

  isRejected(index) {
    return this.of(index).verdict === "reject";
  }

  decide(index, verdict, kind = null) {
    this.history.push([index, this.of(index)]);
    this.change(index, { verdict, kind });
  }

  /** Take back the latest verdict; gives the detection that it was about. */
  undo() {
    const [index, before] = this.history.pop() ?? [];
    if (before) this.change(index, { verdict: before.verdict, kind: before.kind });
    return index;
  }

  change(index, fields) {
    const decision = { ...this.of(index), ...fields };
    if (!decision.species) delete decision.species;
    if (Object.values(decision).some(Boolean)) this.state.decisions[index] = decision;
    else delete this.state.decisions[index];
    this.store(true);
  }

  save(fileName) {
    const { carried, targets } = this.review;
    const made = Object.entries(this.state.decisions).map(([index, decision]) => ({
      ...targets[index],
      ...decision,
    }));
    const text = JSON.stringify({ ...carried, verdicts: [...carried.verdicts, ...made] }, null, 1);
    const link = element("a");
    link.href = URL.createObjectURL(new Blob([text, "\n"], { type: "application/json" }));
    link.download = fileName;
    link.click();
    this.store(false);
  }

  restore() {
    try {
      this.state = JSON.parse(localStorage.getItem(this.storageKey)) ?? this.state;
    } catch {
      this.kept = false;
    }
  }

  store(unsaved) {
    this.state.unsaved = unsaved;
    try {
      localStorage.setItem(this.storageKey, JSON.stringify(this.state));
      this.kept = true;
    } catch {
      this.kept = false;
    }
    this.onChange();
  }
}
