// The list of scans beside the Review and Correct pages, and hiding who is who.

import { blindingSwitch } from "./blinding.js";
import { sendWaitingDrafts } from "./drafts.js";
import { actionButton, badge, counted, div, emptyPage, hint, link, make, notice, privacy } from "./parts.js";
import { callStudy, isBusy, news, recall, refresh, remember, startJob, state } from "./server.js";

const SIGNS = { fine: "✓", check: "!", failed: "✕", unrated: "·" };
const DECISIONS = { accept: "accepted", exclude: "excluded" };

export const verdict = scan => scan.status === "unrated" ? "" : badge(scan.status);

// Offers to run what the saved corrections change, and says when that is going on.
export function updateOffer(count) {
  const problem = div("");
  if (isBusy() && state.job.kind === "update") return notice("info", "Applying your corrections. ", link("See the progress", "#run"));
  const failed = state.job?.kind === "update" && state.job.state === "failed" ? notice("failed", "Applying the corrections did not work. ", link("See why", "#run")) : "";
  if (!count) return failed;
  return notice("check", make("p", {}, `${counted(count, "scan")} ${count === 1 ? "has" : "have"} corrections that are not in the results yet.`),
    actionButton("Apply corrections", problem, () => startJob("update"), "primary"), problem, failed);
}

export function noScans() {
  return isBusy() ? emptyPage("No scan is finished yet", "They appear here as they are processed.", link("See the progress", "#run", "button"))
    : emptyPage("There are no results to look at yet", "Process the scans first.", link("Go to Run", "#run", "button primary"));
}

export class ScanList {
  // `show(scan)` is called for each scan that the user goes to, and `changed()` when the rows are new.
  constructor(signal, show, changed = () => {}) {
    Object.assign(this, { show, changed, rows: div("rows"), count: hint(), offer: div("") });
    this.scans = [];
    this.id = "";
    this.loads = this.loaded = 0;
    this.filter = make("input", { type: "search", placeholder: "Find a scan", ariaLabel: "Find a scan", oninput: () => this.draw() });
    this.filter.onkeydown = event => {
      if (event.key === "Enter" && this.listed().length) this.go(this.listed()[0].id);
      if (["Enter", "Escape"].includes(event.key)) this.filter.blur();
    };
    this.node = make("aside", { className: "scans" }, div("top", this.count, this.filter, blindingSwitch()), this.rows, this.offer);
    news.addEventListener("changed", () => this.load().catch(() => {}), { signal });
    let finished = this.finishedAnimals(), busy = isBusy();
    news.addEventListener("state", () => {
      // A failure here shows with the user's next action.
      if (finished !== this.finishedAnimals() || busy !== isBusy()) this.load().catch(() => {});
      [finished, busy] = [this.finishedAnimals(), isBusy()];
    }, { signal });
  }

  finishedAnimals() { return `${state.job?.id} ${state.job?.animals.filter(animal => animal.finished).length}`; }

  get current() { return this.scans.find(scan => scan.id === this.id); }

  async load() {
    const load = ++this.loads;
    if (load === 1) await sendWaitingDrafts();
    const scans = await callStudy("scans");
    if (load < this.loaded) return;
    this.loaded = load;
    // The scan is gone, or another tab has switched the blinding: its picture must not stay.
    if (this.id && !scans.some(scan => scan.id === this.id)) {
      await refresh();
      return void dispatchEvent(new Event("hashchange"));
    }
    this.scans = scans;
    this.draw();
    this.changed();
  }

  title(scan) { return scan.name.replaceAll("_", " "); }

  listed() {
    const words = this.filter.value.toLowerCase().split(/[\s_]+/);
    return this.scans.filter(scan => words.every(word => `${this.title(scan)} ${scan.group}`.toLowerCase().includes(word)));
  }

  draw() {
    const anatomies = this.scans.filter(scan => scan.anatomy), checked = anatomies.filter(scan => scan.lesion_checked).length;
    this.count.replaceChildren(`${this.scans.filter(scan => scan.decision).length} of ${counted(this.scans.length, "scan")} reviewed`,
      ...checked ? [make("br"), `${checked} of ${anatomies.length} checked for a lesion`] : []);
    this.rows.replaceChildren(...this.listed().map(scan => {
      const tags = [scan.group, DECISIONS[scan.decision], scan.lapsed && "changed since accepted", scan.lesion_checked && "lesion checked",
        scan.awaits_run && !privacy.blind && "corrected", scan.drafts.length && "unsaved drawing"];
      const row = make("button", { type: "button", className: scan.decision ?? "", ariaCurrent: scan.id === this.id, onclick: () => this.go(scan.id) },
        make("i", { className: scan.status, title: scan.status }, SIGNS[scan.status]), make("span", {}, this.title(scan)), make("small", {}, tags.filter(Boolean).join(" · ")));
      row.dataset.id = scan.id;
      return row;
    }));
    this.offer.replaceChildren(updateOffer(this.scans.filter(scan => scan.awaits_run).length));
  }

  go(id) {
    this.id = id;
    remember(`scan/${state.study.key}`, id, "sessionStorage");
    for (const row of this.rows.children) {
      row.ariaCurrent = row.dataset.id === id;
      if (row.dataset.id === id) row.scrollIntoView({ block: "nearest" });
    }
    return this.show(this.current);
  }

  // The scan that the address names, else the one that this tab last had, else the first that is `wanted`.
  start(id, wanted) {
    const known = [id, recall(`scan/${state.study.key}`, "sessionStorage")].find(one => this.scans.some(scan => scan.id === one));
    return this.go(known ?? (this.listed().find(wanted) ?? this.listed()[0]).id);
  }

  step(by) {
    const listed = this.listed(), at = listed.findIndex(scan => scan.id === this.id), next = listed[at < 0 ? 0 : at + by];
    if (next) this.go(next.id);
  }
}

// The keys that move through the scans and within one. `viewer()` may give null while it loads.
export function viewingKeys(list, viewer) {
  const zoomIn = () => viewer()?.zoomBy(1.25);
  return {
    ArrowDown: () => list.step(1), ArrowUp: () => list.step(-1),
    ArrowRight: () => viewer()?.step(1), ArrowLeft: () => viewer()?.step(-1),
    PageDown: () => viewer()?.step(5), PageUp: () => viewer()?.step(-5),
    "+": zoomIn, "=": zoomIn, "-": () => viewer()?.zoomBy(0.8), 0: () => viewer()?.reset(), p: () => viewer()?.turn(),
    ".": () => viewer()?.addContrast(10), ",": () => viewer()?.addContrast(-10),
  };
}

// A page with nothing to list is shown anew once there is something.
export function reloadWhenProcessed(signal) {
  const before = state.study.processed.length;
  news.addEventListener("state", () => { if (state.study.processed.length !== before) dispatchEvent(new Event("hashchange")); }, { signal });
}
