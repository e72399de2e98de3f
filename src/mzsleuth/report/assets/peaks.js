// The view of a peak fit: the table, the unit mass and the charts share one selection.

/** The peaks of one unit mass, each with its alternatives and the buttons that revise them. */
function listIons(rows, selected, revisions, onSelect) {
  const names = ["mz", "area", "probability", "ppm_error"].filter((name) => rows.some((row) =>
    [row, ...row.rivals].some((item) => item[name] != null)));
  const line = (item, label, properties) => element("tr", properties,
    element("td", {}, ...label, formatOf("ion")(item.ion)),
    ...names.map((name) => element("td", { className: "number" }, formatOf(name)(item[name]))),
    element("td", {}, ...(item.ion ? revisions.buttons(item.ion) : [])));
  const lines = rows.flatMap((row) => {
    const swatch = element("span", { className: "swatch", style: `background: ${peakColour(row)}` });
    const onclick = () => onSelect(row);
    return [
      line(row, [swatch], { "aria-selected": row === selected, onclick }),
      ...row.rivals.map((rival) => line(rival, ["or "], { className: "alternative", onclick })),
    ];
  });
  const heads = ["ion", ...names, "Revise"].map((name) => element("th", { className: names.includes(name) ? "number" : "" }, labelOf(name)));
  byId("unit-ions").replaceChildren(rows.length
    ? element("table", {}, element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...lines))
    : element("p", { className: "quiet" }, "No peak was fitted at this unit mass."));
}

start(async (data) => {
  const rows = rowsOf(data.table);
  for (const row of rows) Object.assign(row, { curve: data.curve[row.at], rivals: data.alternatives[row.at] });
  const atMass = groupBy([...rows].sort((a, b) => a.mz - b.mz), (row) => row.unit_mass);
  const kendrick = (row) => data.kendrick[byId("kendrick-base").value][row.at];
  let fit = data.fits[0];
  let selected, marking;

  const peaksHere = () => atMass.get(fit.unitMass) ?? [];
  const noteRevisions = () => rows.forEach((row) => (row.revision = revisions.of(row.ion)));
  const revisions = new Revisions(data.marks, rows.find((row) => row.ion)?.ion.at(-1) ?? "", () => {
    noteRevisions();
    table.changed();
    listIons(peaksHere(), selected, revisions, select);
  });
  noteRevisions();
  COLUMNS.set("revision", ["Revise", flagged]);
  const table = new Table(byId("peaks"), rows, {
    columns: ["mz", "ion", "area", "probability", "ppm_error", "area_in_doubt", "revision"],
    allColumns: [...data.table.names, "revision"],
    sort: ["area_in_doubt", -1],
    onSelect: select,
  });

  function markInCharts() {
    for (const [id, defect] of [["defect-plot", massDefect], ["kendrick-plot", kendrick]]) {
      const annotations = selected ? [pointer(selected.mz, defect(selected), peakName(selected))] : [];
      if (byId(id).data) Plotly.relayout(byId(id), { annotations });
    }
  }

  function show() {
    byId("unit-mass").value = fit.unitMass;
    byId("previous-mass").disabled = fit === data.fits[0];
    byId("next-mass").disabled = fit === data.fits.at(-1);
    table.highlight(selected);
    showPairs(byId("peak-facts"), selected ?? {}, ["ion", "area", "area_error", "significance", "neutral", "o_to_c", "log10_c0_ug_m3"]);
    listIons(peaksHere(), selected, revisions, select);
    const line = byId("unit-ions").querySelector("[aria-selected=true]");
    if (line) scrollWithin(byId("unit-ions"), line);
    clearTimeout(marking); // the large charts wait until the user stops stepping through rows
    marking = setTimeout(markInCharts, 500);
    return drawUnitMass(fit, peaksHere(), selected, data.unit, (at) => select(rows[at]));
  }

  function select(row) {
    [fit, selected] = [data.fits.find((each) => each.unitMass === row.unit_mass), row];
    return show();
  }

  /** Go to the nearest unit mass that was fitted, and to its strongest peak. */
  function goTo(mass) {
    fit = data.fits.reduce((best, each) => (Math.abs(each.unitMass - mass) < Math.abs(best.unitMass - mass) ? each : best), fit);
    selected = [...peaksHere()].sort((a, b) => b.area - a.area)[0];
    return show();
  }

  const fromBelow = (action) => (value) => {
    action(value);
    byId("review").scrollIntoView();
  };
  const onPeak = fromBelow((at) => select(rows[at]));

  async function drawBothDefects() {
    await drawDefects(byId("defect-plot"), rows, massDefect, "Mass defect (Th)", onPeak);
    await drawDefects(byId("kendrick-plot"), rows, kendrick, `Kendrick mass defect (${formulaLabel(byId("kendrick-base").value)})`, onPeak);
    markInCharts();
  }

  const colours = ["o_to_c", "probability", "h_to_c", "n_to_c", "log10_c0_ug_m3", "ppm_error"];
  byId("colour").append(...colours.filter((name) => rows.some((row) => row[name] != null)).map((name) => new Option(labelOf(name), name)));
  byId("kendrick-base").append(...Object.keys(data.kendrick).map((base) => new Option(base)));
  byId("colour").onchange = byId("kendrick-base").onchange = drawBothDefects;
  byId("log-scale").onchange = show;
  byId("unit-mass").onchange = (event) => goTo(event.target.valueAsNumber);
  byId("previous-mass").onclick = () => goTo(data.fits[data.fits.indexOf(fit) - 1].unitMass);
  byId("next-mass").onclick = () => goTo(data.fits[data.fits.indexOf(fit) + 1].unitMass);
  if (rows.every((row) => row.probability == null)) {
    byId("order").append(" This method gives no probabilities, so an ion and its alternatives count as equally likely.");
  }

  await (rows.length ? select(rows[0]) : show());
  await drawBothDefects();
  await drawInstrument(data, rows, onPeak, fromBelow(goTo));
});
