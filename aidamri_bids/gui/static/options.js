// @ts-check
// Forms made from the settings. They are kept with the study, and show the command that they come to.

import { plainAdvice, titleOf } from "./advice.js";
import { Autosave } from "./autosave.js";
import { advised, button, capital, checkbox, div, field, folded, hint, make, notice, select, toast } from "./parts.js";
import { call, callStudy, news, saveInStudy } from "./server.js";

/**
 * @typedef {object} Option
 * @property {string} name
 * @property {string} section
 * @property {string} type
 * @property {boolean} several
 * @property {string} help
 * @property {string | null} metavar
 * @property {string[] | null} choices
 * @property {any} default
 *
 * @typedef {{name: string, title: string, options: Option[]}} Section
 */

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+|\d+,\d{1,2}|0,\d+)(e[+-]?\d+)?$/i;

/** @param {unknown} value */
const asText = value =>
  [value ?? []].flat().map((one, _, all) => all.length > 1 && /\s/.test(String(one)) ? `"${one}"` : one).join(" ");

/**
 * Text that is no number is passed on, for the server to say what is wrong with it.
 * @param {Pick<Option, "type" | "several">} option
 * @param {string} text
 */
export function parsed({ type, several }, text) {
  const numeric = ["int", "float"].includes(type);
  const one = (/** @type {string} */ word) => numeric && NUMBER.test(word) ? Number(word.replace(",", ".")) : word;
  if (!several) return one(text.trim());
  const words = numeric || type === "Path" ? /"([^"]*)"|(\S*[^\s,])/g : /"([^"]*)"|([^\s,]+)/g;
  return [...text.matchAll(words)].map(match => one(match[1] ?? match[2]));
}

/** The options of one level, or of one named analysis. */
export class OptionForm extends EventTarget {
  /**
   * @param {"participant" | "group"} level
   * @param {string} analysis
   */
  static async load(level, analysis = "") {
    const [sections, kept] = await Promise.all([call("describe_options"), callStudy("form", { level, analysis })]);
    const form = new OptionForm(level, sections, kept.values);
    form.remarks.append(...kept.remarks.map((/** @type {string} */ text) => notice("info", text)));
    await form.check();
    return form;
  }

  /**
   * @param {string} level
   * @param {Section[]} sections
   * @param {Record<string, any>} values
   */
  constructor(level, sections, values) {
    super();
    this.level = level;
    this.sections = sections;
    this.values = values;
    /** @type {Record<string, Option>} */
    this.all = Object.fromEntries(sections.flatMap(({ name: section, options }) =>
      options.map(option => [option.name, { ...option, section }])));
    /** @type {string[]} The flags of the options that differ from the last run's; "checked" tells of news. */
    this.changed = [];
    this.problem = div("");
    this.remarks = div("");
    this.command = make("code");
    const copy = () => navigator.clipboard?.writeText(this.command.textContent).then(() => toast("Copied"))
      ?? getSelection().selectAllChildren(this.command);
    const title = div("row spread", hint("The same on the command line"), button("Copy", copy, "plain"));
    this.commandBox = div("command", title, this.command);
    this.autosave = new Autosave(
      () => saveInStudy("save_form", { level, values }).finally(() => this.check()),
      error => this.problem.replaceChildren(advised("failed", error.message)),
    );
  }

  /**
   * Shows the page anew when another tab has changed the options, which this one would write over.
   * @param {AbortSignal} signal
   */
  followOtherTabs(signal) {
    const text = (/** @type {object} */ values) => JSON.stringify(values, Object.keys(values).sort());
    const follow = async () => {
      const shown = text(this.values), { level, autosave, values: { analysis } } = this;
      if (autosave.busy) return;
      const { values } = await callStudy("form", { level, analysis });
      const untouched = !signal.aborted && !autosave.busy && text(this.values) === shown;
      if (untouched && text(values) !== shown) dispatchEvent(new Event("hashchange"));
    };
    news.addEventListener("changed", () => follow().catch(() => {}), { signal });
  }

  async check() {
    const { command, changed, problem } = await callStudy("check_form", { level: this.level, values: this.values });
    const words = /** @type {string} */ (command).split(/( )/).filter(Boolean);
    const parts = words.map(word => make("span", { className: word.startsWith("--") ? "flag" : "" }, word));
    this.command.replaceChildren(...parts);
    if (problem) this.problem.replaceChildren(advised("failed", problem));
    this.changed = changed;
    this.dispatchEvent(new Event("checked"));
  }

  /**
   * @param {string} name
   * @param {any} value Nothing, or an empty one, for the default.
   * @param {boolean} typing Whether more keys may follow.
   */
  set(name, value, typing = false) {
    if ([undefined, null, ""].includes(value) || value.length === 0) delete this.values[name];
    else this.values[name] = value;
    this.problem.replaceChildren();
    this.autosave.soon();
    if (!typing) this.autosave.now();
  }

  /**
   * A box for an option's text.
   * @param {string} name
   */
  input(name, placeholder = asText(this.all[name].default)) {
    const input = make("input", { type: "text", value: asText(this.values[name]), placeholder, spellcheck: false });
    input.oninput = () => this.set(name, parsed(this.all[name], input.value), true);
    input.onchange = () => this.autosave.now();
    return input;
  }

  /**
   * @param {string} name
   * @param {string} about
   */
  control(name, about = capital(plainAdvice(this.all[name].help))) {
    const option = this.all[name], title = titleOf(name), value = this.values[name];
    if (option.type === "bool") {
      const ticked = (/** @type {boolean} */ on) => this.set(name, on === option.default ? null : on);
      return div("field", checkbox(title, value ?? option.default, ticked), hint(about));
    }
    if (option.choices && !option.several) {
      const usual = ["", option.default ? `Default (${option.default})` : "Default"];
      const choices = [usual, ...option.choices.map(one => [one, one])];
      return field(title, select(choices, value ?? "", (/** @type {string} */ one) => this.set(name, one)), about);
    }
    const choices = option.choices ? `: ${option.choices.join(", ")}` : "";
    return field(title, this.input(name), about + (option.several ? ` (several, with spaces between${choices})` : ""));
  }

  /**
   * Every option that is wanted, folded away by section.
   * @param {(option: Option) => boolean} wanted
   */
  advanced(wanted) {
    return folded("Advanced", ...this.sections.map(({ title, options }) => {
      const controls = options.filter(({ name }) => wanted(this.all[name])).map(({ name }) => this.control(name));
      return controls.length ? folded(title, ...controls) : "";
    }));
  }
}
