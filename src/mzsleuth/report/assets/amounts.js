// The view of a campaign's amounts.

start(async (data) => {
  const rows = rowsOf(data.table);
  const totals = rowsOf(data.totals);
  const runs = [...new Set([...totals, ...rows].map((row) => row.run))];
  const runNumber = new Map(runs.map((run, at) => [run, at]));
  const place = (row) => runNumber.get(row.run);
  const amount = (row) => row.amount_ng;
  const ticks = [...runs.keys()].filter((at) => at % Math.ceil(runs.length / 12) === 0);
  const axes = () => ({
    xaxis: axis("", {
      tickvals: ticks, ticktext: ticks.map((at) => shortened(runs[at], 28)), tickangle: -30, ticklabeloverflow: "allow",
      range: [-0.6, runs.length - 0.4], showgrid: false,
    }),
    yaxis: axis("ng", { rangemode: "tozero" }),
  });

  const table = new Table(byId("amounts"), rows, {
    columns: ["run", "name", "amount_ng", "basis"],
    allColumns: data.table.names,
    formats: new Map([["amount_ng", withInterval("amount_ng")]]),
    onSelect(selected) {
      const series = rows.filter((row) => row.name === selected.name && row.amount_ng != null);
      const bars = series.map((row) => [place(row), row.amount_ng_low, place(row), row.amount_ng_high]);
      const text = (row) => `${shortened(row.run)}<br>${plain(row.amount_ng)} ng, ${safe(row.basis)}`;
      byId("compound-name").textContent = selected.name;
      return plot(byId("compound-plot"), [
        strokes(bars, "rgba(0,114,178,0.4)"),
        points(series, place, amount, text, { marker: { size: 8, color: series.map((row) => (row === selected ? ORANGE : BLUE)) } }),
      ], { ...axes(), showlegend: false }, (at) => table.choose(rows[at]));
    },
  });
  wholeTable("calibrations", data.calibrations);
  const measures = ["method", "n", "osr2", "median_percent_error", "median_absolute_percent_error", "coverage"];
  wholeTable("errors", data.errors, { columns: measures, tools: false });
  byId("validation").hidden = !data.errors.total;
  if (!rows.length) return;
  await table.choose(rows[0]);
  await plot(byId("total-plot"), [...groupBy(totals, (row) => row.basis)].map(([basis, parts], at) => ({
    type: "bar", name: safe(basis), x: parts.map(place), y: parts.map(amount), marker: { color: PALETTE[at] },
    hovertext: parts.map((row) => `${shortened(row.run)}<br>${plain(row.amount_ng)} ng, ${safe(basis)}`), hoverinfo: "text",
  })), { ...axes(), barmode: "stack", showlegend: true });
});
