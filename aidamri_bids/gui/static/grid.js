// @ts-check
// A table to type in. It only shows a table and tells what the user does; editor.js keeps it.

import { capital, div, make } from "./parts.js";

/**
 * @typedef {object} Table Its first column names the rows.
 * @property {string[]} columns
 * @property {string[][]} rows
 * @property {Record<string, string>} titles
 * @property {string[]} [fixed] The columns that cannot be changed.
 * @property {boolean} [grows] Whether a paste may add columns.
 * @property {Record<string, string[]>} [choices] The values of the columns that are menus.
 * @property {string[][]} [faults] Each has a row's name, a column, and what is wrong with that cell.
 * @property {Record<string, string>} [states] By a row's name, as is the next.
 * @property {Record<string, string>} [visits] Alike for the scans that came together.
 * @property {string[]} [remarks]
 *
 * @typedef {object} GridOptions
 * @property {(row: number, column: number, text: string, first: boolean) => void} typed For each key.
 * @property {() => void} left When the user has finished with a cell.
 * @property {(name: string) => Node | string} [heading]
 * @property {(table: Table, row: number) => Node} [margin] What stands before a row.
 * @property {(table: Table, row: number) => boolean} [muted]
 * @property {(table: Table, column: number) => boolean} [hidden]
 * @property {(text: string) => string} [fixedText] How a cell that cannot be changed is shown.
 *
 * @typedef {HTMLInputElement | HTMLSelectElement | HTMLDivElement} Cell
 */

const WIDEST_CELL = 20;

/**
 * @param {Table} table
 * @param {string} name
 */
export const columnTitle = (table, name) => table.titles[name] ?? capital(name);

export class Grid {
  /** @param {GridOptions} options */
  constructor(options) {
    this.options = options;
    this.head = make("tr");
    this.body = make("tbody");
    this.node = div("grid", make("table", {}, make("thead", {}, this.head), this.body));
    /** @type {Cell[][]} */
    this.cells = [];
    /** @type {EventTarget | null} The cell whose text is being typed, which must not be replaced. */
    this.typing = null;
    this.shape = "";
    this.body.addEventListener("input", (/** @type {Event} */ { target }) => {
      const first = this.typing !== target, { value } = /** @type {HTMLInputElement} */ (target);
      this.typing = target;
      options.typed(...this.placeOf(target), value, first);
    });
    for (const name of ["change", "focusout"]) this.body.addEventListener(name, () => this.finish());
    // An answer replaces its question mark.
    for (const name of ["focusin", "click"]) {
      this.body.addEventListener(name, (/** @type {Event} */ { target }) => {
        if (target instanceof HTMLInputElement && target.value.endsWith("?")) target.select();
      });
    }
    this.body.addEventListener("keydown", (/** @type {KeyboardEvent} */ event) => this.move(event));
  }

  finish() {
    if (!this.typing) return;
    this.typing = null;
    this.options.left();
  }

  /**
   * @param {EventTarget} cell
   * @returns {[number, number]}
   */
  placeOf(cell) {
    const { row, column } = /** @type {HTMLElement} */ (cell).dataset;
    return [Number(row), Number(column)];
  }

  /** @param {KeyboardEvent} event */
  move(event) {
    const by = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key], cell = event.target;
    if (!by || !(cell instanceof HTMLInputElement)) return;
    event.preventDefault();
    const [row, column] = this.placeOf(cell), next = this.cells[row + by]?.[column];
    if (!(next instanceof HTMLInputElement)) return cell.blur();
    next.focus();
    next.select();
  }

  /**
   * @param {Table} table
   * @param {number} row
   * @param {number} column
   * @returns {Cell}
   */
  makeCell(table, row, column) {
    const name = table.columns[column], choices = table.choices?.[name];
    const ariaLabel = `${name} of ${table.rows[row][0]}`;
    let cell = make("input", { type: "text", ariaLabel, spellcheck: false, autocomplete: "off" });
    if (choices) cell = make("select", { ariaLabel }, ...choices.map(text => make("option", {}, text)));
    if (!column || table.fixed?.includes(name)) cell = make("div", { className: "fixed", tabIndex: -1 });
    Object.assign(cell.dataset, { row, column, name });
    return cell;
  }

  /** @param {Table} table */
  build(table) {
    const { heading, margin } = this.options;
    const focus = this.body.contains(document.activeElement) && this.placeOf(document.activeElement);
    this.cells = table.rows.map((texts, row) => texts.map((_, column) => this.makeCell(table, row, column)));
    const titles = table.columns.map(name => make("th", {}, heading?.(name) ?? columnTitle(table, name)));
    this.head.replaceChildren(margin ? make("th") : "", ...titles);
    this.body.replaceChildren(...this.cells.map(cells =>
      make("tr", {}, margin ? make("th") : "", ...cells.map(cell => make("td", {}, cell)))));
    if (focus) this.cells[focus[0]]?.[focus[1]]?.focus();
  }

  /**
   * The cells are built anew only if the rows or columns are others.
   * @param {Table} table
   */
  show(table) {
    const shape = JSON.stringify([table.columns, table.titles, table.rows.map(row => row[0])]);
    if (shape !== this.shape) this.build(table);
    this.shape = shape;
    const faulty = new Set(table.faults?.map(([row, column]) => `${row}\t${column}`));
    const widths = table.columns.map((_, column) => Math.max(3, ...table.rows.map(row => row[column].length)));
    const hidden = table.columns.map((_, column) => this.options.hidden?.(table, column) ?? false);
    const headings = [...this.head.cells].slice(-hidden.length);
    headings.forEach((heading, column) => { heading.hidden = hidden[column]; });
    table.rows.forEach((texts, row) => {
      const line = this.body.rows[row];
      line.classList.toggle("muted", this.options.muted?.(table, row) ?? false);
      if (this.options.margin) line.cells[0].replaceChildren(this.options.margin(table, row));
      this.cells[row].forEach((cell, column) => {
        cell.parentElement.hidden = hidden[column];
        cell.ariaInvalid = faulty.has(`${texts[0]}\t${table.columns[column]}`) ? "true" : null;
        this.fill(cell, texts[column], Math.min(widths[column], WIDEST_CELL));
      });
    });
  }

  /**
   * @param {Cell} cell
   * @param {string} text
   * @param {number} width In letters.
   */
  fill(cell, text, width) {
    if (cell instanceof HTMLDivElement) {
      const shown = this.options.fixedText?.(text) ?? text;
      if (cell.textContent !== shown) cell.textContent = shown;
      return;
    }
    if (cell instanceof HTMLInputElement) cell.style.width = `${width + 3}ch`;
    else if (![...cell.options].some(option => option.value === text)) cell.append(make("option", {}, text));
    cell.title = text.length > width ? text : "";
    cell.classList.toggle("gap", text.endsWith("?"));
    if (cell !== this.typing && cell.value !== text) cell.value = text;
  }
}
