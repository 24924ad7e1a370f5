// The plots as one picture, laid out as on the screen; and a run of such pictures, for an animation.
(() => {
  const {show, send} = assimilab
  const {mostFrames, mostSide} = document.querySelector("main").dataset

  const compose = (chosen, scaleFor) => {
    const views = [...Bokeh.index.all_views()].filter((view) => view.model.type === "Figure" && chosen(view.el.getBoundingClientRect()))
    if (!views.length) return show.notice(["There is no plot in this view.", "Save data has its numbers.", "info"])
    const boxes = views.map((view) => view.el.getBoundingClientRect())
    const [left, top] = ["left", "top"].map((side) => Math.min(...boxes.map((box) => box[side])))
    const [right, bottom] = ["right", "bottom"].map((side) => Math.max(...boxes.map((box) => box[side])))
    const scale = scaleFor(Math.max(right - left, bottom - top))
    const sheet = Object.assign(document.createElement("canvas"), {width: scale * (right - left), height: scale * (bottom - top)})
    const context = sheet.getContext("2d")
    context.fillStyle = views[0].model.border_fill_color
    context.fillRect(0, 0, sheet.width, sheet.height)
    views.forEach((view, index) => {
      const box = boxes[index]
      const place = [box.left - left, box.top - top, box.width, box.height].map((pixels) => scale * pixels)
      context.drawImage(view.export("png").canvas, ...place)
    })
    return sheet
  }

  addEventListener("painted", () => {
    for (const each of document.querySelectorAll("#picture, #record")) each.disabled = false
  }, {once: true})

  document.querySelector("#picture").onclick = () => {
    const sheet = compose((box) => box.width, () => devicePixelRatio)
    if (sheet) assimilab.save(`${assimilab.fileStem}.png`, sheet.toDataURL())
  }

  const button = document.querySelector("#record")
  if (!button) return
  let frames = null
  const finish = async () => {
    const [taken, end] = [frames, performance.now()]
    frames = null
    button.textContent = "Record"
    send("key", ["pause", Date.now()])
    const pictures = await Promise.all(taken.map((frame) => frame.picture))
    const parts = pictures.flatMap((picture, index) => {
      const head = new DataView(new ArrayBuffer(8))
      head.setUint32(0, picture.size)
      head.setUint32(4, (taken[index + 1]?.time ?? end) - taken[index].time)
      return [head, picture]
    })
    if (parts.length) assimilab.upload("animation", new File(parts, "The animation"))
  }
  const capture = () => {
    // Those in the window when the page is not scrolled: a slide has no room for the rest.
    const fold = innerHeight - document.querySelector("main").scrollTop - scrollY
    const first = document.querySelector("#plots > .main").getBoundingClientRect().bottom
    const sheet = compose((box) => box.width && box.top + box.height / 2 < Math.max(fold, first), (side) => Math.min(1, mostSide / side))
    if (sheet) frames.push({time: performance.now(), picture: new Promise((resolve) => sheet.toBlob(resolve))})
    button.textContent = `Stop (${frames.length})`
    if (!sheet || frames.length >= mostFrames) finish()
  }
  addEventListener("painted", () => frames && capture())
  button.onclick = () => {
    if (frames) return finish()
    frames = []
    capture()
    if (frames) send("key", ["play", Date.now()])
  }
})()
