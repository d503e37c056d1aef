// Uses the page through its elements alone, and leaves a report of what it saw for page.rs.
{
  const seen = {};
  addEventListener("error", ({ message }) => (seen.error = message));
  const all = (selector) => [...document.querySelectorAll(selector)];
  const one = (selector) => document.querySelector(selector);
  const texts = (selector) => all(selector).map((element) => element.textContent);
  const value = (number) => one(`#before [data-value="${number}"]`);
  const send = (element, type) => element.dispatchEvent(new Event(type, { bubbles: true }));
  const filter = (text) => {
    one("#filter").value = text;
    send(one("#filter"), "input");
  };

  try {
    seen.functions = texts("#functions .name");
    seen.loops = texts("#loops .name");
    seen.colors = [27, 22, 10, 9].map((number) => value(number).className.trim());
    seen.decisions = one("#remarks").textContent;

    value(22).click();
    seen.usesOfSelected = texts("#before .selected");
    seen.copiesMarked = all("#after .copy").length;
    seen.selectedInGraph = one("#graph .selected").textContent;
    const copy = one("#after .copy").dataset.value;
    value(27).click();
    one(`#after [data-value="${copy}"]`).click();
    seen.selectedByCopy = one("#before .selected").textContent;

    one("#chunk").selectedIndex = texts("#chunk option").findIndex((text) => text.includes("block6"));
    send(one("#chunk"), "change");
    seen.matrix = all("#matrix tr").map((row) => [...row.children].map((cell) => cell.textContent));

    all("#loops button")[1].click();
    seen.colorInInnerLoop = value(14).className.trim();

    filter("CLOBB");
    seen.filtered = texts("#functions .name");
    one("#functions button").click();
    value(5).click();
    seen.chain = texts("#before .chain");
    seen.inspector = one("#inspector").textContent;
    one("#inspector a").click();
    seen.lineOfWriter = one("#before .target .number").textContent;
    seen.comment = one("#before .comment").textContent;
    seen.heading = one("#title").textContent;
    seen.images = all("img").length;
    seen.title = document.title;

    filter("%long");
    one("#functions button").click();
    seen.longLinesDrawn = all("#before .line").length;
    const [line, pane] = [value(3), one("#before")].map((element) => element.getBoundingClientRect());
    seen.longLoopVisible = line.top >= pane.top && line.bottom <= pane.bottom;
  } catch (error) {
    seen.error = error.stack;
  }

  const report = document.createElement("script");
  Object.assign(report, { id: "report", type: "application/json" });
  report.textContent = JSON.stringify(seen).replaceAll("<", "\\u003c");
  document.body.append(report);
}
