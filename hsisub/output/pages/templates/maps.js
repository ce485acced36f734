// Pointing at the maps, and zooming them. A layout is `Canvas.geometry` of pictures.py.

/** Zooming stops once a pixel of the thinned image is this wide on the screen. */
const MAX_PIXEL_WIDTH = 40;
/** A mouse that moves farther than this while it is pressed drags the map, and chooses nothing. */
const DRAG_DISTANCE = 4;
/** Arrow keys move this many pixels with Shift. */
const LONG_STEP = 10;
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

/** Return a pixel's centre in a picture, as fractions from the left and from the top. */
function placeIn({ steps, isTurned, across, strip, height }, { row, column }) {
  const centre = [(row + 0.5) / steps[0], (column + 0.5) / steps[1]];
  const [down, along] = isTurned ? centre.reverse() : centre;
  const top = Math.floor(along / strip.width) * (strip.height + strip.gap) + (down * strip.height) / across;
  return [(along % strip.width) / strip.width, top / height];
}

/** Return the row and column at such a place, or null between the strips and past the scene's end. */
function pixelAt({ shape, steps, isTurned, across, strip, height }, left, top) {
  const number = Math.floor((top * height) / (strip.height + strip.gap));
  const down = ((top * height - number * (strip.height + strip.gap)) * across) / strip.height;
  const along = (number + left) * strip.width;
  const thinned = isTurned ? [along, down] : [down, along];
  if (thinned.some((each, axis) => each < 0 || each >= Math.ceil(shape[axis] / steps[axis]))) return null;
  return thinned.map((each, axis) => Math.min(Math.floor(each * steps[axis]), shape[axis] - 1));
}

/** All the page's maps. The large ones zoom and pan together. `choose` takes a row and a column. */
class Maps {
  constructor(layouts, choose) {
    Object.assign(this, { layouts, choose, zoom: 1, pixel: null });
    this.large = all(".picture.large");
    for (const picture of all(".picture")) {
      const sheet = one(".sheet", picture);
      sheet.append(element("span", { className: "cursor", hidden: true }));
      sheet.onclick = (event) => this.onClick(event, picture);
    }
    this.large.forEach((picture) => this.addControls(picture));
  }

  layoutOf(picture) {
    return picture.classList.contains("large") ? this.layouts.scene : this.layouts.maps;
  }

  onClick(event, picture) {
    if (this.wasDragged) return;
    const box = event.currentTarget.getBoundingClientRect();
    const [left, top] = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
    // A rare material's number is easier to hit than its pixel.
    const ring = event.target.closest(".tag")?.parentElement.dataset;
    const place = ring ? [+ring.row, +ring.column] : pixelAt(this.layoutOf(picture), left, top);
    if (place) this.choose(...place, picture);
  }

  addControls(picture) {
    const button = (label, text, factor) =>
      element("button", { type: "button", ariaLabel: label, onclick: () => this.zoomBy(factor, picture) }, text);
    const buttons = element("span", { className: "zoom" }, button("Zoom out", "−", 1 / 2), button("Zoom in", "+", 2));
    one("figcaption", picture.closest("figure")).prepend(buttons);
    picture.tabIndex = 0;
    picture.role = "application";
    picture.ariaLabel = `${one("img", picture).alt}. Arrow keys choose a pixel; plus and minus zoom.`;
    picture.onkeydown = (event) => this.onKey(event, picture);
    picture.onscroll = () => picture === this.leader && this.panLike(picture);
    picture.onpointerenter = picture.onfocus = () => (this.leader = picture);
    picture.onpointerdown = (event) => this.drag(event, picture);
    picture.ondragstart = () => false;
  }

  onKey(event, picture) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { shape, steps, isTurned } = this.layouts.scene;
    const from = this.pixel ? [this.pixel.row, this.pixel.column] : shape.map((size) => size >> 1);
    const move = event.key === "Enter" || event.key === " " ? [0, 0] : ARROWS[event.key];
    if (move) {
      const length = event.shiftKey ? LONG_STEP : 1;
      const to = from.map((each, axis) => each + length * steps[axis] * move[isTurned ? 1 - axis : axis]);
      this.choose(...to, picture);
    } else if ("+=-".includes(event.key)) this.zoomBy(event.key === "-" ? 1 / 2 : 2, picture);
    else return;
    event.preventDefault();
  }

  /** Pan with the mouse, as a finger does by itself. */
  drag(start, picture) {
    this.wasDragged = false;
    const { scrollLeft, scrollTop } = picture;
    picture.onpointermove = (event) => {
      if (event.pointerType !== "mouse" || !event.buttons || this.zoom === 1) return;
      const [across, down] = [event.clientX - start.clientX, event.clientY - start.clientY];
      this.wasDragged ||= Math.hypot(across, down) > DRAG_DISTANCE;
      if (this.wasDragged) picture.scrollTo(scrollLeft - across, scrollTop - down);
    };
  }

  /** Zoom about the chosen pixel if it is in view, or else about the middle of the view. */
  zoomBy(factor, picture) {
    const { scene } = this.layouts;
    const isLargest = (picture.scrollWidth / scene.strip.width) >= MAX_PIXEL_WIDTH;
    if (factor > 1 && isLargest) return;
    const centre = this.isInView(picture) ? placeIn(scene, this.pixel) : this.centreOf(picture);
    this.zoom = Math.max(this.zoom * factor, 1);
    for (const each of this.large) {
      each.style.setProperty("--zoom", this.zoom);
      each.classList.toggle("zoomed", this.zoom > 1);
    }
    this.centreOn(centre, this.large);
  }

  centreOf({ scrollLeft, scrollTop, scrollWidth, scrollHeight, clientWidth, clientHeight }) {
    return [(scrollLeft + clientWidth / 2) / scrollWidth, (scrollTop + clientHeight / 2) / scrollHeight];
  }

  centreOn([left, top], pictures) {
    for (const each of pictures) {
      each.scrollTo(left * each.scrollWidth - each.clientWidth / 2, top * each.scrollHeight - each.clientHeight / 2);
    }
  }

  panLike(picture) {
    this.centreOn(this.centreOf(picture), this.large.filter((each) => each !== picture));
  }

  isInView(picture) {
    if (!this.pixel) return false;
    const centre = this.centreOf(picture);
    return placeIn(this.layouts.scene, this.pixel).every((each, axis) => Math.abs(each - centre[axis]) <= 0.5 / this.zoom);
  }

  /** Mark a pixel on every map, and bring it into view. */
  mark(pixel) {
    this.pixel = pixel;
    // A pixel of the thinned image is drawn over all those that it stands for.
    const [down, across] = pixel.isRare ? [0, 0] : this.layouts.scene.steps.map((step) => (step - 1) / 2);
    for (const picture of all(".picture")) {
      const [left, top] = placeIn(this.layoutOf(picture), { row: pixel.row + down, column: pixel.column + across });
      Object.assign(one(".cursor", picture), { hidden: false, style: `left: ${100 * left}%; top: ${100 * top}%` });
    }
    if (!this.isInView(this.large[0])) this.centreOn(placeIn(this.layouts.scene, pixel), this.large);
  }
}
