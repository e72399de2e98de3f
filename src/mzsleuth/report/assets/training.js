// The view of a trained property model.

function drawHeldOut(host, rows, target, isSuspect, onClick) {
  const [truth, predicted] = [(row) => row[`${target}_true`], (row) => row[target]];
  const tested = rows.filter((row) => truth(row) != null && predicted(row) != null);
  const span = [smallest(tested.map(truth)), largest(tested.map(truth))];
  const bars = tested.map((row) => [truth(row), row[`${target}_low`], truth(row), row[`${target}_high`]]);
  const text = (row) => `${shortened(nameOf(row))}<br>true ${plain(truth(row))}, predicted ${plain(predicted(row))}`;
  return plot(host, [
    curve(span, span, GREY, { hoverinfo: "skip", showlegend: false }),
    strokes(bars, "rgba(0,114,178,0.2)", { showlegend: false }),
    points(tested.filter((row) => !isSuspect(row)), truth, predicted, text, { name: "standard", marker: { color: BLUE, size: 6 } }),
    points(tested.filter(isSuspect), truth, predicted, text, { name: "label looks wrong", marker: { color: ORANGE, size: 10, symbol: "diamond" } }),
  ], { xaxis: axis("True"), yaxis: axis("Predicted when held out") }, onClick);
}

start((data) => {
  const rows = rowsOf(data.table);
  const panels = data.targets.map((target) => {
    const host = element("div", { className: "plot", style: "height: 300px" });
    byId("panels").append(element("div", {}, element("h3", {}, labelOf(target)), host));
    return [target, host];
  });
  for (const target of data.targets) COLUMNS.set(`${target}_true`, ["True", formatOf(target)]);
  wholeTable("errors", data.errors, { tools: false });
  const table = new Table(byId("compounds"), rows, {
    columns: ["name", "flags", ...data.targets.flatMap((target) => [target, `${target}_true`])],
    allColumns: data.table.names,
    sort: ["flags", 1],
    onSelect(row) {
      for (const [target, host] of panels) {
        const place = [row[`${target}_true`], row[target]];
        Plotly.relayout(host, { annotations: place.includes(null) ? [] : [pointer(...place, shortened(nameOf(row)))] });
      }
    },
  });
  return Promise.all(panels.map(([target, host]) =>
    drawHeldOut(host, rows, target, (row) => data.suspect[row.at].includes(target), (at) => table.choose(rows[at]))));
});
