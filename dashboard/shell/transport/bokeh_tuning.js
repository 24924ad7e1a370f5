// BokehJS 3.9 repeats four kinds of work on every repaint, which together took over half of each frame.
// Skipping them changes nothing that is drawn. A browser test fails if a new Bokeh moves these hooks.
const tidy = (text) => text === "NaN" ? "–" : String(text).replace(/^-(?=[0.]*%?$)/, "")
const tidied = (original) => (value, ...rest) => Number.isNaN(value) ? "–" : tidy(original(value, ...rest))
window.assimilabTuned = [
  // It asks the browser for a CSS override of every colour, width and font. The app sets none.
  ["core/visuals/visual", "VisualProperties", "_get_css_value", () => () => ""],

  // It asks for the plot's font size at every tick label, for sizes given in em. The app's are in px.
  ["models/plots/plot_canvas", "PlotView", "base_font_size", () => () => 13],

  // It builds a legend anew whenever the data of anything in it change.
  ["models/annotations/legend", "LegendView", "_render_items", (original) => function () {
    if (this._should_rerender_items !== false) original.call(this)
  }],

  // It rewrites style sheets with the text that they already hold, and the browser then lays out again.
  ["core/dom", "InlineStyleSheet", "_update", (original) => function (css) {
    if (this.el?.textContent !== css) original.call(this, css)
  }],

  // And some faults. It clears a canvas half a pixel short, which leaves a line of the old theme along two edges.
  ["core/util/canvas", "CanvasLayer", "clear", () => function () {
    this.ctx.clearRect(-1, -1, this.bbox.width + 2, this.bbox.height + 2)
  }],

  // It cuts off a title that is longer than its plot. Narrower letters lose nothing.
  ["models/annotations/title", "TitleView", "_paint", (original) => function (context) {
    const room = this.plot_view.bbox.width - this.layout.bbox.left - 2
    context.fillText = (text, x, y) => CanvasRenderingContext2D.prototype.fillText.call(context, text, x, y, room)
    try { original.call(this, context) } finally { delete context.fillText }
  }],

  // It takes a button that is held for 0.3 s as a press, and then ignores the drag. A finger must rest first, though:
  // without that, it is scrolling the page.
  ["core/ui_gestures", "UIGestures", "_pointer_timeout", () => function () {
    this.press_timer = null
    this.hasRested = true
  }],
  ["core/ui_gestures", "UIGestures", "_pointer_move", (original) => function (event) {
    const held = this.pointers.get(event.pointerId)
    if (held && event.pointerType !== "mouse" && !this.hasRested) {
      held.last = event
      if (this._any_movement) this.reset()
    } else original.call(this, event)
  }],
  ["core/ui_gestures", "UIGestures", "connect_signals", (original) => function () {
    const area = this.hit_area
    const isDraggable = () => getComputedStyle(area).getPropertyValue("--draggable")
    area.style.touchAction = "manipulation"
    area.addEventListener("pointerdown", () => { this.hasRested = false })
    area.addEventListener("touchmove", (event) => {
      if (this.hasRested && event.cancelable && isDraggable()) event.preventDefault()
    }, {passive: false})
    area.addEventListener("contextmenu", (event) => this.hasRested && event.preventDefault())
    original.call(this)
  }],

  // It never wraps a key, however narrow the plot.
  ["models/annotations/legend", "LegendView", "update_layout", (original) => function () {
    const room = this.plot_view.el.clientWidth - Math.max(this.plot_view.frame.bbox.left, 64) - 4
    if (room > 0 && room !== this.room) {
      this.room = room
      Object.assign(this.grid_el.style, {display: "", maxWidth: ""})
      if (this.grid_el.offsetWidth > room) Object.assign(this.grid_el.style, {display: "flex", flexWrap: "wrap", rowGap: "1px", maxWidth: `${room}px`})
    }
    original.call(this)
  }],

  // It prints NaN, and a minus before a zero, in tooltips and on axes.
  ["core/util/templating", "DEFAULT_FORMATTERS", "numeral", tidied],
  ["core/util/templating", "DEFAULT_FORMATTERS", "basic", tidied],
  ["models/formatters/numeral_tick_formatter", "NumeralTickFormatter", "doFormat", (original) => function (...given) {
    return original.apply(this, given).map(tidy)
  }],

  // A slider's handle has no name for a screen reader, and tells its stop's number, not its value.
  ["models/widgets/sliders/abstract_slider", "AbstractSliderView", "render", (original) => function () {
    original.call(this)
    const handle = this.shadow_el.querySelector("[role=slider]")
    handle.ariaLabel = this.model.title
    this._noUiSlider.off("update.words")
    this._noUiSlider.on("update.words", (_, __, [stop]) => { handle.ariaValueText = this.model.tags[Math.round(stop)] })
  }],

  // A row of buttons keeps its help up after a click, over the plots that the click has asked for.
  ["models/widgets/toggle_button_group", "ToggleButtonGroupView", "render", (original) => function () {
    original.call(this)
    this.el.onclick = () => this.el.dispatchEvent(new MouseEvent("mouseleave"))
  }],

  // Panel looks for a menu's disabled values among its labels, and so disables nothing.
  ["models/widgets/select", "SelectView", "render", (original) => function () {
    original.call(this)
    const disabled = (this.model.disabled_options ?? []).map((value) => this._known_values.get(value))
    for (const option of this.input_el.options) option.disabled = disabled.includes(option.value)
  }],
].map(([module, name, member, improve]) => {
  try {
    const holder = Bokeh.require(module)[name]
    const prototype = holder.prototype ?? holder
    const found = Object.getOwnPropertyDescriptor(prototype, member) ??
      Object.getOwnPropertyDescriptor(Object.getPrototypeOf(prototype), member)
    const part = found.get ? "get" : "value"
    Object.defineProperty(prototype, member, {...found, [part]: improve(found[part])})
    return true
  } catch {
    return false
  }
})
