// A searchable, sortable table that shows one page of rows at a time.

const PAGE_ROWS = 100;
const collator = new Intl.Collator("en", { numeric: true });

class Table {
  /**
   * `columns` are shown first, and `allColumns` on request; empty ones are hidden. `formats` replaces a
   * column's usual format. `onSelect(row)` makes rows selectable. `tools: false` leaves out the search bar.
   */
  constructor(host, rows, { columns, allColumns = columns, formats = new Map(), onSelect, sort, tools = true }) {
    Object.assign(this, { columns, allColumns, formats, onSelect, sort, tools });
    const refresh = () => this.refresh();
    this.search = element("input", { type: "search", placeholder: "Search", size: 14, "aria-label": "Search", oninput: refresh });
    this.showAll = element("input", { type: "checkbox", onchange: () => this.draw() });
    this.place = element("span", { className: "quiet end place" });
    const turn = (text, label, step) => element("button", { "aria-label": label, onclick: () => this.turnTo(this.page + step) }, text);
    this.back = turn("‹", "Previous page", -1);
    this.forward = turn("›", "Next page", 1);
    const more = element("label", { hidden: allColumns === columns }, this.showAll, " All columns");
    this.bar = element("div", { className: "bar" }, this.search, more, this.place, this.back, this.forward);
    this.scroll = element("div", { className: onSelect ? "scroll selectable" : "scroll", tabIndex: 0 });
    if (onSelect) this.scroll.onkeydown = (event) => this.step(event);
    host.replaceChildren(this.bar, this.scroll);
    this.setRows(rows);
  }

  setRows(rows) {
    this.rows = rows;
    this.texts = null;
    this.bar.hidden = !this.tools && rows.length <= PAGE_ROWS;
    if (this.bar.hidden) this.search.value = "";
    this.refresh();
  }

  /** Every word must occur in a row's text, its m/z or its index. */
  matching() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    if (!words.length) return [...this.rows];
    const text = (row, name) => {
      if (row[name] == null || row[name] === "") return name === "ion" ? "unknown" : "";
      if (name.endsWith("mz") && typeof row[name] === "number") return `${row[name]} ${row[name].toFixed(4)}`;
      return typeof row[name] === "string" || name === "index" || name === "unit_mass" ? row[name] : "";
    };
    this.texts ??= this.rows.map((row) => ` ${this.allColumns.map((name) => text(row, name)).join(" ")}`.toLowerCase());
    // A number matches from its start, so that 308 does not find 250.0308.
    const needles = words.map((word) => (/^[\d.]+$/.test(word) ? new RegExp(`(?<![\\d.])${word.replaceAll(".", "\\.")}`) : word));
    const holds = (text, needle) => (typeof needle === "string" ? text.includes(needle) : needle.test(text));
    return this.rows.filter((_, at) => needles.every((needle) => holds(this.texts[at], needle)));
  }

  refresh() {
    this.shown = this.matching();
    if (this.sort) {
      const [name, sign] = this.sort;
      const empty = (row) => row[name] == null || row[name] === "";
      const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
      this.shown.sort((a, b) => (empty(a) || empty(b) ? empty(a) - empty(b) : sign * compare(a[name], b[name])));
    }
    this.turnTo(0);
  }

  turnTo(page) {
    this.page = page;
    this.draw();
    this.scroll.scrollTop = 0;
  }

  sortBy(name) {
    this.sort = [name, this.sort?.[0] === name ? -this.sort[1] : 1];
    this.refresh();
    this.scroll.querySelector("[aria-sort] button")?.focus({ preventScroll: true });
  }

  /** Call after changing values in the rows. */
  changed() {
    this.texts = null;
    this.draw();
  }

  draw() {
    const filled = (name) => !this.rows.length || this.rows.some((row) => row[name] != null && row[name] !== "");
    const names = (this.showAll.checked ? this.allColumns : this.columns).filter(filled);
    const numeric = (name) => !this.formats.has(name) && this.rows.some((row) => typeof row[name] === "number");
    const kinds = names.map((name) => (numeric(name) ? "number" : ""));
    const heads = names.map((name, at) => {
      const head = element("th", { className: kinds[at] }, element("button", { title: name, onclick: () => this.sortBy(name) }, labelOf(name)));
      if (this.sort?.[0] === name) head.setAttribute("aria-sort", this.sort[1] > 0 ? "ascending" : "descending");
      return head;
    });
    const cell = (row, name, at) => {
      const format = this.formats.get(name) ?? formatOf(name);
      return element("td", { className: kinds[at], title: row[name] ?? "" }, format(row[name], row));
    };
    const first = this.page * PAGE_ROWS;
    this.lines = new Map(this.shown.slice(first, first + PAGE_ROWS).map((row) => [
      row,
      element("tr", { "aria-selected": row === this.selected, onclick: () => this.choose(row) }, ...names.map((name, at) => cell(row, name, at))),
    ]));
    this.scroll.replaceChildren(element("table", {}, element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...this.lines.values())));
    const last = first + this.lines.size;
    this.place.textContent = last ? `${count(first + 1)}–${count(last)} of ${count(this.shown.length)}` : "No rows";
    this.back.disabled = !this.page;
    this.forward.disabled = last >= this.shown.length;
    this.back.hidden = this.forward.hidden = this.shown.length <= PAGE_ROWS;
  }

  choose(row) {
    if (!this.onSelect) return;
    this.highlight(row);
    return this.onSelect(row);
  }

  /** Mark a row and bring it into view, without moving the page. */
  highlight(row) {
    this.lines.get(this.selected)?.setAttribute("aria-selected", false);
    this.selected = row;
    const at = this.shown.indexOf(row);
    if (at < 0) return;
    if (!this.lines.has(row)) this.turnTo(Math.floor(at / PAGE_ROWS));
    const line = this.lines.get(row);
    line.setAttribute("aria-selected", true);
    scrollWithin(this.scroll, line);
  }

  step(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const row = step && this.shown[this.shown.indexOf(this.selected) + step];
    if (!row) return;
    event.preventDefault();
    this.choose(row);
    this.scroll.focus({ preventScroll: true });
  }
}

function scrollWithin(box, line) {
  const [lowest, highest] = [line.offsetTop + line.offsetHeight - box.clientHeight, line.offsetTop - line.offsetHeight - 2];
  box.scrollTop = Math.min(Math.max(box.scrollTop, lowest), highest);
}

const wholeTable = (id, frame, options = {}) => new Table(byId(id), rowsOf(frame), { columns: frame.names, ...options });
