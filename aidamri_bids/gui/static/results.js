// @ts-check
// The group level: an analysis's design beside its report, figures and exports, as in #results/ANALYSIS.

import { plainAdvice } from "./advice.js";
import { DESIGN_OPTIONS, DesignForm } from "./design.js";
import { showExports } from "./exports.js";
import { showFigures } from "./figures.js";
import { jobPanel, onlyWhenIdle } from "./job.js";
import { OptionForm } from "./options.js";
import {
  actionButton, ask, attempt, button, capital, card, div, emptyPage, field, hint, link, make, notice, select,
} from "./parts.js";
import { noScans, updateOffer } from "./scans.js";
import { callStudy, isBusy, news, startJob, state, studyPath } from "./server.js";

/**
 * @typedef {object} Report
 * @property {number | null} written
 * @property {string[]} changed Keys of CHANGES.
 * @property {boolean} unfinished
 * @property {number} awaiting_run
 * @property {string} home
 * @property {string[]} files
 * @property {Record<string, number>} bundles
 */

/** @type {Record<string, string>} */
const CHANGES = {
  Results: "the scans' results",
  Animals: "the table of animals or a sessions file",
  Decisions: "your decisions on the scans",
  Files: "results, groups or decisions",
};
const ALSO_ADVANCED = ["participant_label", "session_label", "segmentations", "random_seed", "nprocs"];
const NEW = "/new";

/** @param {string} analysis */
const goTo = analysis => { location.hash = `#results/${encodeURIComponent(analysis)}`; };

/**
 * @param {string} analysis
 * @param {string[]} names
 * @param {OptionForm} form
 */
function analysisField(analysis, names, form) {
  const named = [...new Set([...names, analysis])].filter(Boolean).map(name => [name, name]);
  const menu = select([["", "Main"], ...named, [NEW, "New analysis…"]], analysis, (/** @type {string} */ chosen) => {
    if (chosen !== NEW) return goTo(chosen);
    menu.value = analysis;
    const name = make("input", { type: "text", required: true, placeholder: "adjusted for sex" });
    const about = "It starts from this design, and gets a report of its own.";
    return ask("New analysis", [field("Name", name, about)], "Add", async () => {
      const wanted = name.value.trim();
      if (names.some(one => one.toLowerCase() === wanted.toLowerCase())) throw new Error("That name is taken.");
      await callStudy("save_form", { level: "group", values: { ...form.values, analysis: wanted } });
      goTo(wanted);
    });
  });
  return field("Analysis", menu);
}

/**
 * @param {Report} report
 * @param {string} analysis
 */
function downloads({ home, files, bundles }, analysis) {
  /** @type {(text: string, path: string, className?: string) => HTMLElement} */
  const download = (text, path, className = "button") => {
    const address = `${studyPath(path)}?download&${new URLSearchParams({ analysis })}`;
    return Object.assign(link(text, address, className), { download: path.split("/").at(-1) });
  };
  const workbook = "group/results.xlsx", kinds = Object.entries(bundles).filter(([, count]) => count);
  return div("row wrap", hint("Download"),
    files.includes(workbook) ? download("Excel workbook", `results/${home}${workbook}`, "button primary") : "",
    ...kinds.map(([kind, count]) => download(`${capital(kind)} (${count})`, `${kind}.zip`)),
    download("Report", `results/${home}group.html`));
}

/**
 * @param {Report} report
 * @param {OptionForm} form
 */
function staleness({ written, unfinished, changed }, form) {
  if (!written) return "";
  const changes = [...changed.map(kind => CHANGES[kind]), ...form.changed.map(plainAdvice)];
  const reasons = [
    unfinished ? "A later run failed or was stopped." : "",
    changes.length ? `Changed since it was made: ${changes.join("; ")}.` : "",
  ].filter(Boolean);
  return reasons.length ? notice("check", `This report is out of date. ${reasons.join(" ")} Make it again.`) : "";
}

/** What stands beside the form. It follows the study, whichever tab or program changes that. */
class Outcome {
  /**
   * @param {string} analysis
   * @param {OptionForm} form
   * @param {AbortSignal} signal
   */
  constructor(analysis, form, signal) {
    this.analysis = analysis;
    this.form = form;
    this.signal = signal;
    /** @type {Report} */
    this.report = null;
    this.tab = state.job?.kind === "export" ? "Export" : "Report";
    this.shown = "";
    this.offer = div("");
    this.stale = div("");
    this.place = div("");
    this.tabs = ["Report", "Figures", "Export"].map(name => button(name, () => { this.tab = name; this.draw(); }));
    const panel = jobPanel(["group"], signal, { quiet: true, brief: true });
    this.node = div("card outcome", div("tabs", ...this.tabs), panel, this.stale, this.place);
    form.addEventListener("checked", () => this.draw());
  }

  async load() {
    this.report = await callStudy("group_results", { analysis: this.analysis });
    this.offer.replaceChildren(updateOffer(this.report.awaiting_run));
    await this.form.check();
  }

  draw() {
    const { report, tab } = this, isMaking = isBusy() && state.job.kind === "group";
    if (!report) return;
    this.stale.replaceChildren(isMaking ? "" : staleness(report, this.form));
    for (const one of this.tabs) one.ariaPressed = String(one.textContent === tab);
    const shown = `${tab} ${report.written} ${isMaking}`;
    if (shown === this.shown) return;
    this.shown = shown;
    const place = div("report");
    this.place.replaceWith(place);
    this.place = place;
    if (!isMaking) attempt(place, () => this.fill(place));
  }

  /** @param {HTMLElement} place */
  async fill(place) {
    const { report, analysis } = this, address = studyPath(`results/${report.home}group.html`);
    if (this.tab === "Export") return showExports(place, this.signal);
    if (!report.written) {
      const about = "Choose what to compare, and make the report. Scans that you excluded stay out of it.";
      return place.append(emptyPage("No report yet", about));
    }
    if (this.tab === "Figures") {
      place.append(hint("Looking at the results…"));
      return showFigures(place, analysis);
    }
    const opener = Object.assign(link("Open in a new tab", address), { target: "_blank" });
    const frame = make("iframe", { src: address, title: "Group report" });
    return place.append(div("row spread", downloads(report, analysis), opener), frame);
  }
}

/**
 * @param {HTMLElement} root
 * @param {string[]} rest
 * @param {AbortSignal} signal
 */
export async function resultsPage(root, [named = ""], signal) {
  if (!state.study.processed.length) return root.append(noScans());
  const analysis = decodeURIComponent(named);
  const [choices, names, form] = await Promise.all([
    callStudy("design_choices"), callStudy("analyses"), OptionForm.load("group", analysis),
  ]);
  const outcome = new Outcome(analysis, form, signal);

  // Other columns or groups call for another form.
  async function follow() {
    const columns = await callStudy("design_columns");
    if (signal.aborted) return;
    if (JSON.stringify(columns) === JSON.stringify(choices.columns)) await outcome.load();
    else dispatchEvent(new Event("hashchange"));
  }

  form.followOtherTabs(signal);
  news.addEventListener("state", () => outcome.draw(), { signal });
  for (const name of ["changed", "ended"]) news.addEventListener(name, () => follow().catch(() => {}), { signal });
  const start = actionButton("Make the report", form.problem, () => startJob("group", form.values), "primary wide");
  const advanced = form.advanced(({ name, section }) =>
    section === "group" ? !DESIGN_OPTIONS.includes(name) : ALSO_ADVANCED.includes(name));
  const launch = div("launch", form.problem, onlyWhenIdle(signal, start));
  const design = card("Design", outcome.offer, form.remarks, analysisField(analysis, names, form),
    new DesignForm(form, choices).node, advanced, launch, form.commandBox);
  root.append(div("columns sidebar", design, outcome.node));
  return outcome.load();
}
