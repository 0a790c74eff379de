// The panel that follows a job: its progress, each animal's, the time left, and what it has to say.

import { advice } from "./advice.js";
import { actionButton, badge, capital, counted, div, folded, hint, link, make, notice } from "./parts.js";
import { call, isBusy, news, refresh, startJob, state } from "./server.js";

export const JOBS = {
  demo: { page: "open", running: "Simulating six mice", done: "The demo is ready" },
  plan: { page: "study", running: "Reading the folder", done: "The folder was read" },
  convert: { page: "study", running: "Converting", done: "Conversion finished" },
  run: { page: "run", running: "Processing", done: "Processing finished", resumes: true },
  update: { page: "run", running: "Applying corrections", done: "The corrections were applied", resumes: true },
  group: { page: "results", running: "Making the report", done: "The report is ready" },
  export: { page: "results", running: "Exporting", done: "The export is ready" },
};
const MOST_PROBLEMS_OPEN = 6;

export const shareDone = job => job.total ? job.done / job.total : 0;

function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 60) return `${Math.round(seconds)} s`;
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function timeLine(job) {
  if (!isBusy()) return `after ${duration(job.elapsed_s)}`;
  if (job.remaining_s === null) return `${duration(job.elapsed_s)} so far`;
  return job.remaining_s < 45 ? "less than a minute left" : `about ${duration(Math.max(job.remaining_s, 60))} left`;
}

function animalTile({ label, steps, done, step, verdicts, finished }) {
  const worst = ["failed", "check", "fine"].find(status => verdicts.includes(status));
  const doing = !isBusy() ? "not finished" : step ? capital(step) : "waiting";
  return div("animal", div("row spread", make("b", {}, `sub-${label}`), finished && worst ? badge(worst) : make("small", {}, doing)),
    make("progress", { value: finished ? 1 : Math.min(done / steps, 0.95), ariaLabel: `sub-${label}` }));
}

const messageText = ({ scan, message }) => [scan ? make("b", {}, `${scan}: `) : "", ...advice(message)];

// Shown while the latest job is one of `kinds`. With `quiet`, success leaves only its warnings,
// and with `brief` only its errors. `runAgain` starts a run with the options that the page shows by then.
export function jobPanel(kinds, signal, { quiet = false, brief = false, runAgain = () => {} } = {}) {
  const title = make("h2"), time = make("span", { className: "hint" }), bar = make("progress", { ariaLabel: "Progress" });
  const [actions, problem, outcome, animals, problems, notes] = ["row", "", "", "animals", "problems", "log"].map(name => div(name));
  const head = div("row spread", div("row", title, time), actions), about = hint(), log = folded("Messages", notes);
  const panel = div("job", head, bar, about, problem, outcome, animals, problems, log), drawn = new Map();

  // A part is rebuilt only when it changes, so that clicks, selections and scrolling survive.
  function fill(node, from, children) {
    const text = JSON.stringify(from);
    if (drawn.get(node) !== text) node.replaceChildren(...children());
    drawn.set(node, text);
  }

  function buttons(job) {
    if (job.state === "running") return [actionButton("Cancel", problem, () => call("cancel").then(refresh))];
    if (job.state === "done" && job.total && job.animals.length) return [link("Review the scans", "#review", "button primary")];
    if (isBusy() || job.state === "done" || !JOBS[job.kind].resumes) return [];
    return [actionButton(job.state === "failed" ? "Try again" : "Resume", problem, () => job.kind === "run" ? runAgain() : startJob(job.kind), "primary")];
  }

  function problemList(job) {
    const all = job.problems.filter(one => !brief || one.event === "Error").map(one => notice(one.event === "Error" ? "failed" : "check", ...messageText(one)));
    const more = all.slice(MOST_PROBLEMS_OPEN);
    return [...all.slice(0, MOST_PROBLEMS_OPEN), ...more.length ? [folded(counted(more.length, "more warning"), ...more)] : []];
  }

  function update() {
    const { job } = state;
    panel.hidden = !kinds.includes(job?.kind);
    if (panel.hidden) return;
    panel.dataset.state = job.state;
    const words = { ...JOBS[job.kind], stopping: "Stopping", cancelled: "Cancelled", failed: "This did not work" };
    title.textContent = words[job.state];
    time.textContent = timeLine(job);
    head.hidden = quiet && job.state === "done";
    bar.hidden = !isBusy();
    if (job.done) bar.value = shareDone(job);
    else bar.removeAttribute("value");
    about.textContent = isBusy() ? "You can close this tab; the work goes on." : job.state === "cancelled" && words.resumes ? "Finished steps are kept, and will not be done again." : "";
    log.hidden = head.hidden || !job.notes.length || job.kind === "plan";
    log.open ||= job.kind === "run" && job.state === "done" && !job.total;
    fill(actions, [job.id, job.state], () => buttons(job));
    fill(outcome, job.error ?? "", () => job.error ? [notice("failed", ...advice(job.error))] : []);
    fill(animals, [job.animals, job.state], () => job.total ? job.animals.map(animalTile) : []);
    fill(problems, job.problems, () => problemList(job));
    fill(notes, job.notes, () => job.notes.map(note => make("p", {}, ...messageText(note))));
  }

  news.addEventListener("state", update, { signal });
  update();
  return panel;
}

// Keeps controls that start a job disabled while one runs.
export const onlyWhenIdle = (signal, ...controls) => disabledWhile(isBusy, signal, "row", controls);
// A conversion works from the plan and the animals as they were at its start, and writes them anew.
export const unlessConverting = (signal, ...controls) => disabledWhile(() => isBusy() && state.job.kind === "convert", signal, "locks", controls);

function disabledWhile(holds, signal, className, controls) {
  const group = make("fieldset", { className }, ...controls), update = () => { group.disabled = holds(); };
  news.addEventListener("state", update, { signal });
  update();
  return group;
}
