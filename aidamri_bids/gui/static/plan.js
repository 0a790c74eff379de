// @ts-check
// The conversion plan: what becomes of each of the scanner's scans.

import { plainAdvice } from "./advice.js";
import { allSaved } from "./autosave.js";
import { TableEditor } from "./editor.js";
import { columnTitle } from "./grid.js";
import { jobPanel, onlyWhenIdle, unlessConverting } from "./job.js";
import { actionButton, advised, ask, attempt, card, checkbox, counted, div, hint, make, notice } from "./parts.js";
import { callStudy, news, saveInStudy, startJob, state } from "./server.js";

/** @typedef {import("./grid.js").Table} Table */

const ABOUT = "Check each scan's animal, session and kind. A cell that ends in ? needs your answer, and the note "
  + "says why. Type in the table, or paste cells from a spreadsheet. A change of animal, session or position "
  + "spreads to that animal's scans in the same folder, and a group to all its scans.";
/** @type {Record<string, [sign: string, meaning: string]>} */
const STATES = { converted: ["✓", "Converted"], changed: ["✎", "Changed since it was converted"] };
/** @type {Record<string, string>} */
const COUNTED = { failed: "could not be converted", new: "not yet in the plan" };
// The others are shown once they hold something, so that the table fits a laptop's screen.
const ALWAYS_SHOWN = ["source", "subject", "session", "group", "type"];
const MOST_FAULTS_SHOWN = 3;

/**
 * A name, a session or a position holds for the animal's whole visit. The server spreads groups.
 * @param {Table} plan
 * @param {number} row
 * @param {number} column
 */
function linked(plan, row, column) {
  const name = plan.columns[column], own = plan.rows[row], subject = plan.columns.indexOf("subject");
  // Two rows with such a gap need not have the same answer.
  const isGap = own[column] === "?" || (name === "session" && own[column].endsWith("?"));
  if (isGap || !["subject", "session", "position"].includes(name)) return [row];
  const alike = (/** @type {string[]} */ other) =>
    plan.visits[other[0]] === plan.visits[own[0]] && other[column] === own[column] && other[subject] === own[subject];
  return [...plan.rows.keys()].filter(at => alike(plan.rows[at]));
}

/**
 * @param {Table} plan
 * @param {number} row
 */
function margin(plan, row) {
  const [sign, title] = STATES[plan.states[plan.rows[row][0]]] ?? ["", ""];
  return make("span", { title }, `${row + 1} `, make("b", {}, sign));
}

/** @param {Table} plan */
function faultNotices(plan) {
  const sources = plan.rows.map(row => row[0]), rows = new Map();
  for (const [source, , text] of plan.faults) if (!rows.has(text)) rows.set(text, sources.indexOf(source) + 1);
  return [...rows].slice(0, MOST_FAULTS_SHOWN).map(([text, row]) => advised("failed", `Row ${row}: ${text}`));
}

/** @param {Table} plan */
const remarks = plan => plan.remarks.map(text => notice("check", text));

/**
 * A note starts each request with its column's name in the file, which the page does not show.
 * @param {string} note
 * @param {Table} plan
 */
const titled = (note, plan) => plainAdvice(note).replace(/(?<=^|; )\w+(?=: )/g,
  name => plan.columns.includes(name) ? columnTitle(plan, name) : name);

/** What the latest conversion did. It is good news only if no scan was left behind. */
function conversionNotice() {
  const { job } = state;
  if (job?.kind !== "convert" || job.state !== "done") return "";
  const counts = Object.entries(job.result)
    .map(([what, count]) => `${counted(count, "scan")} ${COUNTED[what] ?? what}`);
  const kind = job.result.failed ? "failed" : job.result.new || !job.result.converted ? "check" : "good";
  return notice(kind, counts.join(", "), ".", job.result.converted ? " Check the pictures below." : "");
}

/**
 * @param {TableEditor} editor
 * @param {boolean} overwrite
 */
async function convert(editor, overwrite) {
  await allSaved();
  if (editor.sent !== editor.table && editor.problem.firstChild) throw new Error("The plan is not saved yet.");
  await editor.load();
  if (editor.table.faults.length) throw new Error("Correct the cells that are marked in red first.");
  const changed = Object.values(editor.table.states).filter(one => one === "changed").length;
  if (overwrite || !changed) return startJob("convert", { overwrite });
  const about = `You have changed ${counted(changed, "converted scan")}. The old files go, with any edits to their `
    + "sidecars. A renamed animal keeps its row in the table, its drawings, decisions and results.";
  return ask("Convert these scans again?", [make("p", {}, about), ...remarks(editor.table)], "Replace them",
    () => startJob("convert", { replace_changed: true }));
}

/** @param {AbortSignal} signal */
export async function planCard(signal) {
  const [faults, problem, summary] = [div(""), div(""), div("")], about = hint(ABOUT);
  const used = new Set(ALWAYS_SHOWN);
  let overwrite = false, showAll = false;
  const all = checkbox("Show empty columns", false, () => { showAll = !showAll; editor.show(editor.table); });
  const start = actionButton("Convert", problem, () => convert(editor, overwrite), "primary");
  const read = actionButton("Read the folder again", problem, () => startJob("plan"));
  const again = checkbox("Convert every scan again", false, (/** @type {boolean} */ on) => { overwrite = on; });
  /** @type {TableEditor} */
  const editor = new TableEditor({
    load: () => callStudy("plan"),
    save: ({ cells }) => saveInStudy("edit_plan", { cells }),
    linked,
    shown: plan => {
      if (!plan?.faults.length && editor.autosave.busy) problem.replaceChildren();
      about.hidden = all.hidden = start.hidden = editor.undoButton.hidden = !plan;
      read.textContent = plan ? "Read the folder again" : "Read the folder";
      again.hidden = !plan || !state.study.animals.length;
      faults.replaceChildren(...plan ? [...faultNotices(plan), ...remarks(plan)] : []);
    },
  }, {
    margin,
    muted: (plan, row) => plan.rows[row][plan.columns.indexOf("type")] === "skip",
    hidden: (plan, column) => {
      if (plan.rows.some(row => row[column])) used.add(plan.columns[column]);
      return !showAll && !used.has(plan.columns[column]);
    },
    fixedText: text => titled(text, editor.table),
  }, signal);
  const showOutcome = () => summary.replaceChildren(conversionNotice());

  news.addEventListener("state", () => { if (state.job?.state !== "done") summary.replaceChildren(); }, { signal });
  news.addEventListener("ended", () => attempt(problem, () => editor.load().then(showOutcome)), { signal });
  await editor.load();
  showOutcome();
  if (!editor.table && !state.job && !state.study.read_only.length) attempt(problem, () => startJob("plan"));
  const panel = jobPanel(["plan", "convert"], signal, { quiet: true });
  const actions = onlyWhenIdle(signal, editor.undoButton, again, read, start);
  const node = card("Convert the scans", about, unlessConverting(signal, editor.node), faults, summary, panel, problem,
    div("row spread", div("row", all, editor.status), actions));
  node.classList.add("plan");
  return node;
}
