// The panel that shows the chosen pixel; inspector.html has its elements.

/** Room above and below a chart's lines, as a fraction of their span. */
const MARGIN = 0.06;

/** Draw a line for each of some spectra, on an axis that includes 0 or, if `isCentred`, has it in the middle. */
function drawLines(chart, spectra, { bandOfPoint, leftOfPoint }, isCentred = false) {
  const finite = spectra.flat().filter(Number.isFinite);
  const values = isCentred ? finite.flatMap((value) => [value, -value]) : finite;
  const [lowest, highest] = [Math.min(0, ...values), Math.max(0, ...values)];
  const span = highest - lowest || 1;
  const height = (value) => ((value - lowest) / span + MARGIN) / (1 + 2 * MARGIN);
  all("path", chart).forEach((path, number) => {
    let isDrawing = false;
    const steps = bandOfPoint.map((band, point) => {
      const [value, wasDrawing] = [spectra[number][band], isDrawing];
      isDrawing = Number.isFinite(value); // a gap has the band -1
      const to = `${(1000 * leftOfPoint[point]).toFixed(1)} ${(1000 * (1 - height(value))).toFixed(1)}`;
      return !isDrawing ? "" : wasDrawing ? `L${to}` : `M${to}h0`;
    });
    path.setAttribute("d", steps.join(""));
  });
  all(".y", chart).forEach((tick) => tick.remove());
  // The largest round step that fits twice.
  const unit = 10 ** Math.floor(Math.log10(span / 2));
  const step = unit * ([5, 2].find((factor) => unit * factor <= span / 2) ?? 1);
  for (let n = Math.ceil(lowest / step); n * step <= highest; n++) {
    const label = element("span", {}, String(+(n * step).toPrecision(3)));
    chart.prepend(element("div", { className: "y", style: `bottom: ${100 * height(n * step)}%` }, label));
  }
}

class Inspector {
  constructor(pixels) {
    Object.assign(this, { pixels, index: pixels.index, panel: one("#inspector"), form: one("#place") });
    this.maps = new Maps(this.index.layouts, (...place) => this.open(...place));
    for (const link of all(".pixel")) {
      const onclick = () => this.open(+link.dataset.row, +link.dataset.column, null, false);
      link.replaceChildren(element("button", { type: "button", onclick }, link.textContent));
    }
    for (const [axis, input] of all("input", this.form).entries()) {
      input.onchange = () => this.onTyped(axis, input.valueAsNumber);
    }
    this.form.onsubmit = () => false;
    one("#values").ontoggle = () => this.listValues();
    one("#close").onclick = () => this.panel.classList.remove("open");
    addEventListener("keydown", (event) => event.key === "Escape" && one("#close").click());
    this.panel.hidden = one("#hint").hidden = false;
    const first = one(".pixel").dataset;
    this.show(+first.row, +first.column, false);
  }

  onTyped(axis, value) {
    const place = [this.maps.pixel.row, this.maps.pixel.column];
    // One step up must reach the next pixel that a thinned image has.
    const isStepUp = value === place[axis] + 1;
    if (!isNaN(value)) place[axis] = isStepUp ? place[axis] + this.pixels.steps[axis] : Math.round(value);
    this.show(...place, false);
  }

  /** Show a pixel that was chosen in a picture, which on a phone the panel must not cover. */
  open(row, column, picture, orRare = true) {
    this.show(row, column, orRare);
    this.panel.classList.add("open");
    if (!picture || getComputedStyle(this.panel).position !== "fixed") return;
    const covered = one(".cursor", picture).getBoundingClientRect().bottom + 40 - this.panel.offsetTop;
    if (covered > 0) scrollBy(0, covered);
  }

  show(row, column, orRare) {
    const { pixels, index } = this;
    const asked = [row, column].map((each, axis) => clamp(each, 0, pixels.shape[axis] - 1));
    const pixel = pixels.find(...asked, orRare);
    this.maps.mark(pixel);
    this.form.row.value = pixel.row;
    this.form.column.value = pixel.column;
    const isOther = pixel.row !== asked[0] || pixel.column !== asked[1];
    one("#position").textContent = pixels.position(pixel);
    one("#neighbour").hidden = !isOther;
    const leading = pixels.value(index.leading, pixel);
    one("#findings").hidden = !leading;
    if (!leading) {
      one("#verdict").replaceChildren(element("span", {}, "This pixel was left out: it has no data, or is masked or faulty."));
      return;
    }
    const [misfit, withoutMinor] = index.misfits.map((layer) => `${pixels.value(layer, pixel).toFixed(1)}°`);
    const other = withoutMinor && withoutMinor !== misfit ? `, or ${withoutMinor} without the minor materials` : "";
    const remarks = [pixel.isRare && "A rare pixel.", misfit && `Misfit ${misfit}${other}.`];
    one("#verdict").replaceChildren(...this.named(leading), element("span", {}, remarks.filter(Boolean).join(" ")));

    const [denoised, mixture] = [pixels.denoised(pixel), pixels.mixture(pixel)];
    this.spectra = [denoised, mixture, denoised.map((value, band) => value - mixture[band])];
    drawLines(one("#spectra"), [mixture, denoised], index);
    drawLines(one("#difference"), [this.spectra[2]], index, true);
    this.listAbundances(pixels.abundances(pixel));
    this.listValues();
    one("#flag").textContent = `--add-pixel ${pixel.row},${pixel.column}`;
  }

  /** Return a material's number in its colour, and its name. */
  named(number) {
    const [name, background, color] = this.index.materials[number];
    const style = `background: ${background}; color: ${color}`;
    return [element("span", { className: "number", style }, number), element("b", { className: "name", title: name }, name)];
  }

  listAbundances(pairs) {
    const percent = (abundance) => element("span", { className: "area" }, `${Math.round(100 * abundance)}%`);
    const items = pairs.map(([number, abundance]) =>
      element("li", { style: `--part: ${100 * abundance}%` }, ...this.named(number), percent(abundance)),
    );
    const rest = pairs.reduce((left, [, abundance]) => left - abundance, 1);
    if (pairs.length === this.index.numbers.length && rest > 0.005 * pairs.length) { // more than rounding
      items.push(element("li", {}, element("span", { className: "name" }, "Others"), percent(rest)));
    }
    one("#abundances").replaceChildren(...items);
  }

  listValues() {
    if (!one("#values").open) return;
    const cell = (value) => element("td", {}, isNaN(value) ? "" : value.toFixed(this.index.decimals));
    const rows = this.index.bands.map((label, band) =>
      element("tr", {}, element("td", {}, label), ...this.spectra.map((values) => cell(values[band]))),
    );
    one("#values tbody").replaceChildren(...rows);
  }
}

// An older browser keeps the page as it is without scripts.
if (globalThis.DecompressionStream) {
  document.body.classList.add("has-panel");
  const index = JSON.parse(one("#pixel-index").textContent);
  unpack(one("#pixel-data").textContent).then((bytes) => new Inspector(new Pixels(index, bytes)));
}
