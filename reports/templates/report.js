const actions = {export: true, source: false, compiled: false, editor: false};
const drawn = {};

async function draw(name, spec) {
  (await drawn[name])?.finalize();
  const options = {mode: "vega-lite", renderer: "svg", actions, downloadFileName: name, scaleFactor: 2};
  return drawn[name] = vegaEmbed(document.getElementById(name), spec, options);
}

function fill(row, tag, cells, isNumber) {
  cells.forEach((text, at) => {
    row.append(Object.assign(document.createElement(tag), {textContent: text, className: isNumber[at] ? "number" : ""}));
  });
}

function show(choice) {
  document.getElementById("picked-text").textContent = choice.text;
  const table = document.createElement("table");
  fill(table.createTHead().insertRow(), "th", choice.grid.header, choice.grid.is_number);
  const body = table.createTBody();
  choice.grid.rows.forEach(cells => fill(body.insertRow(), "td", cells, choice.grid.is_number));
  document.querySelector("#picked-grid table").replaceWith(table);
  return Object.entries(choice.series).map(([name, {first, ...columns}]) => {
    const values = Object.values(columns)[0].map((_, at) => {
      const figures = Object.entries(columns).map(([label, column]) => [label, column[at]]);
      return {year: (first[0] + at + 0.5) / 4, ...Object.fromEntries(figures)};
    });
    return draw(name, {...specs[name], data: {values}});
  });
}

function whenDone(drawings) {
  document.body.classList.remove("drawn");
  Promise.all(drawings).then(() => document.body.classList.add("drawn"));
}

whenDone(Object.entries(specs).map(([name, spec]) => draw(name, spec)));
document.getElementById("picker")?.addEventListener("change", event => whenDone(show(choices[event.target.value])));
