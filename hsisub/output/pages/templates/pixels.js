// The pixels that the page holds. packing.py describes their bytes, and inspector.py the index.

/** Inflate the packed bytes. */
async function unpack(base64) {
  const text = atob(base64);
  const packed = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) packed[n] = text.charCodeAt(n);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new DataView(await new Response(stream).arrayBuffer());
}

/** The thinned image's pixels row by row, and then the rare ones. */
class Pixels {
  constructor(index, bytes) {
    Object.assign(this, { index, bytes });
    ({ shape: this.shape, steps: this.steps } = index.layouts.scene);
    this.width = Math.ceil(this.shape[1] / this.steps[1]);
    this.firstRare = index.nPixels - index.rarePlaces.length;
  }

  /** Return the pixel of the thinned image that stands for a place, or with `orRare` the nearest rare one there. */
  find(row, column, orRare = true) {
    const [down, across] = this.steps;
    const cell = [Math.floor(row / down), Math.floor(column / across)];
    const rare = this.index.rarePlaces
      .map(([y, x], n) => ({ row: y, column: x, n: this.firstRare + n, isRare: true }))
      .filter((each) => Math.floor(each.row / down) === cell[0] && Math.floor(each.column / across) === cell[1]);
    const distance = (each) => Math.hypot(each.row - row, each.column - column);
    const [nearest] = rare.sort((a, b) => distance(a) - distance(b));
    const onGrid = { row: cell[0] * down, column: cell[1] * across, n: cell[0] * this.width + cell[1] };
    return nearest && (orRare || distance(nearest) <= distance(onGrid)) ? nearest : onGrid;
  }

  /** Return a layer's value at a pixel, or NaN. */
  value([offset, isTwoBytes, first, step], pixel) {
    let code = this.bytes.getUint8(offset + pixel.n);
    if (isTwoBytes) code += 256 * this.bytes.getUint8(offset + this.index.nPixels + pixel.n);
    return code ? (code - 1 + first) * step : NaN;
  }

  /** Return a row of a table of spectra. */
  spectrum(offset, row = 0) {
    const { bands } = this.index;
    return bands.map((_, band) => this.bytes.getFloat32(offset + 4 * (row * bands.length + band), true));
  }

  /** Add each of some spectra, times its weight at a pixel, to `total`. */
  sum(total, { weights, spectra }, pixel) {
    weights.forEach((layer, row) => {
      const weight = this.value(layer, pixel);
      this.spectrum(spectra, row).forEach((value, band) => (total[band] += weight * value));
    });
    return total;
  }

  denoised(pixel) {
    if (pixel.isRare) return this.spectrum(this.index.rareSpectra, pixel.n - this.firstRare);
    return this.sum(this.spectrum(this.index.mean), this.index.denoised, pixel);
  }

  mixture(pixel) {
    const zeros = this.index.bands.map(() => 0);
    for (const band of this.index.notUnmixed) zeros[band] = NaN;
    return this.sum(zeros, this.index.mixture, pixel);
  }

  /** Return [material's number, abundance], the largest first. */
  abundances(pixel) {
    const { numbers, abundances } = this.index;
    const pairs = numbers.map((layer, rank) => [this.value(layer, pixel), this.value(abundances[rank], pixel)]);
    return pairs.filter(([number, abundance]) => number && abundance);
  }

  /** Say where the pixel's centre lies on the map, if that is known. */
  position(pixel) {
    const { position } = this.index;
    if (!position) return "";
    if (!position.transform) {
      const [north, east] = [position.latitude, position.longitude].map((layer) => this.value(layer, pixel));
      return isNaN(north + east) ? "" : `Latitude ${north.toFixed(4)}, longitude ${east.toFixed(4)}`;
    }
    const [a, b, c, d, e, f] = position.transform;
    const [across, down] = [pixel.column + 0.5, pixel.row + 0.5];
    const decimals = clamp(Math.ceil(1 - Math.log10(Math.hypot(a, d))), 1, 10); // a tenth of a pixel
    const [x, y] = [a * across + b * down + c, d * across + e * down + f].map((each) => each.toFixed(decimals));
    return `x ${x}, y ${y}` + (position.crs && ` (${position.crs})`);
  }
}
