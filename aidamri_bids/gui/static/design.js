// @ts-check
// The form for what the group level compares, adjusts for and tests first.

import { titleOf } from "./advice.js";
import { checkbox, div, field, hint, link, make, select } from "./parts.js";

/**
 * @typedef {import("./options.js").OptionForm} OptionForm
 *
 * @typedef {object} DesignChoices
 * @property {Record<string, string[]>} columns Each with its values.
 * @property {Record<string, string>} metrics Labels by code, as are the next two.
 * @property {Record<string, string>} outcomes A region has no label.
 * @property {Record<string, string>} measures
 */

/** @type {Record<string, string>} */
const PICKERS = {
  covariates: "",
  second_factor: "Such as sex or treatment.",
  cluster_by: "Such as a litter or a cage.",
  correlate_with: "",
};
export const DESIGN_OPTIONS = [
  "analysis", "group_by", "reference_group", "baseline_session", "primary", ...Object.keys(PICKERS),
];
const NUMBER = /^[-+−]?[\d.,]+(e[-+]?\d+)?$/i;

/** @param {string[]} names */
const pairs = names => names.map(name => [name, name]);

/**
 * A box that suggests names as one types.
 * @param {string[]} names
 * @param {string} value
 * @param {(text: string) => void} typed
 */
export function suggesting(names, value, typed) {
  const id = `names-${Math.random()}`, input = make("input", { type: "text", value, spellcheck: false });
  input.setAttribute("list", id);
  input.oninput = () => typed(input.value.trim());
  return div("suggesting", input, make("datalist", { id }, ...names.map(name => make("option", { value: name }))));
}

export class DesignForm {
  /**
   * @param {OptionForm} form
   * @param {DesignChoices} choices
   */
  constructor(form, choices) {
    this.form = form;
    this.choices = choices;
    this.node = div("design");
    this.draw();
  }

  /**
   * Without groups there are only correlations, and what those are adjusted for.
   * @param {string} name
   */
  applies(name) {
    const { group_by: column, correlate_with: scores } = this.form.values;
    return column || name === "correlate_with" || (scores && name !== "second_factor");
  }

  /**
   * @param {string} name
   * @param {string | string[]} value
   */
  choose(name, value) {
    const { form } = this, { values } = form;
    form.set(name, value);
    for (const other of Object.keys(PICKERS).filter(one => values[one])) {
      const kept = [values[other]].flat().filter(one => this.applies(other) && one !== values.group_by);
      form.set(other, form.all[other].several ? kept : kept[0]);
    }
    if (name === "group_by") form.set("reference_group", null);
    if (name === "group_by" || name === "correlate_with") this.draw();
  }

  /**
   * @param {string} name
   * @param {string} nothing The words for no choice.
   * @param {string[]} offered
   * @param {string} about
   */
  menu(name, nothing, offered, about = "") {
    const value = this.form.values[name] ?? "", names = [...new Set([...offered, value])].filter(Boolean);
    const menu = select([["", nothing], ...pairs(names)], value, (/** @type {string} */ one) => this.choose(name, one));
    return field(titleOf(name), menu, about);
  }

  /** @param {string} name */
  picker(name) {
    const { columns, metrics } = this.choices, { values, all } = this.form;
    const suits = (/** @type {string} */ one) => columns[one].length > 1 && !["session", values.group_by].includes(one)
      && (name !== "correlate_with" || columns[one].every(text => NUMBER.test(text)));
    const chosen = () => /** @type {string[]} */ ([values[name] ?? []].flat());
    const offered = [...new Set([...Object.keys(columns).filter(suits), ...chosen()])];
    const more = name === "covariates" ? Object.entries(metrics).filter(([code]) => !offered.includes(code)) : [];
    if (!this.applies(name) || !(offered.length + more.length)) return "";
    if (!all[name].several) return this.menu(name, "None", offered, PICKERS[name]);
    const ticks = offered.map(one => checkbox(metrics[one] ?? one, chosen().includes(one),
      (/** @type {boolean} */ on) => this.choose(name, on ? [...chosen(), one] : chosen().filter(its => its !== one))));
    const add = select([["", "Add a QC metric…"], ...more], "", (/** @type {string} */ code) => {
      this.choose(name, [...chosen(), code]);
      this.draw();
    });
    Object.assign(add, { ariaLabel: "Add a QC metric", hidden: !more.length });
    const legend = make("legend", {}, titleOf(name));
    return make("fieldset", { className: "field" }, legend, div("ticks", ...ticks), add);
  }

  /** The option's parts stand between colons, in any order. Those that have no control here stay. */
  primary() {
    const { columns, outcomes, measures } = this.choices, sessions = columns.session ?? [];
    const parts = /** @type {string} */ (this.form.values.primary ?? "").split(":");
    const own = {
      measure: Object.keys(measures).find(code => code.split(":").every(part => parts.includes(part))) ?? "",
      session: parts.find(part => [...sessions, "change"].includes(part)) ?? "",
      name: "",
    };
    own.name = parts.filter(part => ![...own.measure.split(":"), own.session].includes(part)).join(":");
    const details = div("row");
    const change = (/** @type {Partial<typeof own>} */ some) => {
      Object.assign(own, some);
      // A region is no outcome without a measure.
      if (some && outcomes[own.name] === "") measure.value = own.measure ||= Object.keys(measures)[0] ?? "";
      const wanted = own.name ? [own.name, outcomes[own.name] ? "" : own.measure, own.session] : [];
      measure.hidden = Boolean(outcomes[own.name]);
      details.hidden = !own.name;
      if (some) this.form.set("primary", wanted.filter(Boolean).join(":"), "name" in some);
    };
    const labels = Object.entries(outcomes).map(([code, label]) => label || code);
    const name = suggesting(labels, outcomes[own.name] || own.name,
      text => change({ name: Object.keys(outcomes).find(code => text && outcomes[code] === text) ?? text }));
    const measure = select([["", "Measure…"], ...Object.entries(measures)], own.measure,
      (/** @type {string} */ code) => change({ measure: code }));
    const session = select([["", "Last session"], ...pairs(sessions), ["change", "Change"]], own.session,
      (/** @type {string} */ label) => change({ session: label }));
    details.append(Object.assign(measure, { ariaLabel: "Measure of the outcome" }),
      Object.assign(session, { ariaLabel: "Session of the outcome", hidden: sessions.length < 2 }));
    change(null);
    const about = hint("The one measure or region that the study was planned for. It is tested alone.");
    return div("field", make("label", {}, make("span", {}, titleOf("primary")), name), details, about);
  }

  draw() {
    const { columns } = this.choices, { group_by: column, correlate_with: scores, primary } = this.form.values;
    const comparable = Object.keys(columns).filter(name => columns[name].length > 1);
    const hasSessions = column && column !== "session" && columns.session?.length > 1;
    this.node.replaceChildren(
      this.menu("group_by", "Nothing: only summarise", comparable, columns[column]?.slice(0, 8).join(", ")),
      comparable.length ? "" : hint("To compare groups, first ", link("give each animal its group", "#study"), "."),
      column ? this.menu("reference_group", "Choose for me", columns[column] ?? []) : "",
      hasSessions ? this.menu("baseline_session", "Choose for me", columns.session) : "",
      column || scores || primary ? this.primary() : "",
      ...Object.keys(PICKERS).map(name => this.picker(name)),
    );
  }
}
