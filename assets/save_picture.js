// Saves the page's visible plots as one PNG, laid out as on the screen. Arguments: figures, name.
const views = figures.map((figure) => Bokeh.index.find_one(figure)).filter((view) => view?.el.offsetWidth)
const boxes = views.map((view) => view.el.getBoundingClientRect())
const left = Math.min(...boxes.map((box) => box.left))
const top = Math.min(...boxes.map((box) => box.top))
const scale = window.devicePixelRatio
const sheet = document.createElement("canvas")
sheet.width = scale * (Math.max(...boxes.map((box) => box.right)) - left)
sheet.height = scale * (Math.max(...boxes.map((box) => box.bottom)) - top)
const context = sheet.getContext("2d")
context.fillStyle = views[0].model.border_fill_color
context.fillRect(0, 0, sheet.width, sheet.height)
views.forEach((view, index) => {
  const box = boxes[index]
  const place = [box.left - left, box.top - top, box.width, box.height].map((pixels) => scale * pixels)
  context.drawImage(view.export("png").canvas, ...place)
})
const link = document.createElement("a")
link.download = `${name}.png`
link.href = sheet.toDataURL("image/png")
link.click()
