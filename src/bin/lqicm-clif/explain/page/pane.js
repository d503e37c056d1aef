// One listing of a function. Only the lines near the viewport exist, so its length does not matter.

class Pane {
  static LINE_HEIGHT = 18;
  static MARGIN = 250;

  // `view.valueClass(value)` and `view.lineDegree(row)` say how to colour the listing.
  constructor(element, view) {
    Object.assign(this, { element, view, rows: [], drawnAt: 0 });
    element.addEventListener("scroll", () => {
      if (Math.abs(this.topRow() - this.drawnAt) > Pane.MARGIN / 2) this.draw();
    });
  }

  load({ first_line, text, blocks }) {
    const starts = new Map(blocks.map(([line, block, depth]) => [line, { block, depth }]));
    let current = { depth: 0 };
    this.rows = text.split("\n").map((line, index) => {
      const number = first_line + index;
      const split = line.includes(";") ? line.indexOf(";") : line.length;
      current = line.startsWith("}") ? { depth: 0 } : (starts.get(number) ?? current);
      return { number, code: line.slice(0, split), comment: line.slice(split), ...current };
    });
    this.target = undefined;
    this.element.scrollTo(0, 0);
  }

  topRow() {
    return Math.floor(this.element.scrollTop / Pane.LINE_HEIGHT);
  }

  // Brings the first row that passes `test` into view.
  reveal(test) {
    const index = this.rows.findIndex(test);
    this.target = this.rows[index];
    this.draw();
    const offset = (index - this.topRow()) * Pane.LINE_HEIGHT;
    if (index >= 0 && (offset < 0 || offset > this.element.clientHeight * 0.6)) {
      this.element.scrollTop = (index - 2) * Pane.LINE_HEIGHT;
      this.draw();
    }
  }

  draw() {
    this.drawnAt = Math.min(this.topRow(), this.rows.length);
    const first = Math.max(0, this.drawnAt - Pane.MARGIN);
    const lines = this.rows.slice(first, this.drawnAt + 2 * Pane.MARGIN).map((row) => this.line(row));
    const sheet = html("div", {}, lines);
    sheet.style.paddingTop = `${first * Pane.LINE_HEIGHT}px`;
    sheet.style.height = `${this.rows.length * Pane.LINE_HEIGHT}px`;
    this.element.replaceChildren(sheet);
  }

  line(row) {
    const degree = this.view.lineDegree(row);
    const [location] = row.code.match(/^\s*@\w+|/);
    const parts = row.code.slice(location.length).split(/(?<![%\w])(v\d+)\b/).map((part, index) => {
      const value = Number(part.slice(1));
      return index % 2 ? html("span", { class: this.view.valueClass(value), "data-value": value }, part) : part;
    });
    const classes = ["line", degreeClass(degree), this.view.isOutside(row) && "outside", row === this.target && "target"];
    return html("div", { class: classes.filter(Boolean).join(" ") },
      html("span", { class: "number" }, String(row.number)),
      html("span", { class: "degree" }, degreeText(degree)),
      html("span", { class: "nest", style: `--depth: ${row.depth}` }),
      html("span", {}, location && html("span", { class: "location" }, location), parts, row.comment && html("span", { class: "comment" }, row.comment)));
  }
}

const valuesIn = (code) => Array.from(code.matchAll(/(?<![%\w])v(\d+)\b/g), (match) => Number(match[1]));

// The values that a row defines: the parameters of a block, or what stands before `=`.
const definedIn = ({ code }) => valuesIn(/^\s*block\d+.*:\s*$/.test(code) ? code : code.slice(0, code.indexOf("=") + 1));
