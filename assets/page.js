// The parts of the window that change every frame. Written straight into the page, they cost no plot layout.
// The server's side is the dashboard's `Channel`.
window.assimilab = (() => {
  const one = (selector) => document.querySelector(selector)
  const root = document.documentElement
  const send = (name, value) => {
    const model = Bokeh.documents[0]?.get_model_by_name(name)
    if (model) model.tags = [value]
  }
  const element = (tag, text) => Object.assign(document.createElement(tag), {textContent: text})

  // Each page's link leads back to the view that was last seen there.
  const linkPages = () => {
    for (const link of document.querySelectorAll("nav a, .brand")) {
      const page = link.dataset.page
      const query = new URLSearchParams(sessionStorage.getItem(`assimilab ${page}`) ?? (page ? {page} : {}))
      link.search = themed(query.toString())
    }
  }
  const themed = (query) => [query, root.dataset.theme === "dark" ? "theme=dark" : ""].filter(Boolean).join("&")
  let address = null
  const writeAddress = () => {
    if (address !== null) history.replaceState(null, "", `?${themed(address)}`)
    linkPages()
  }
  let addressTimer

  // A file goes to the server a piece at a time, each when the last has arrived.
  const PIECE = 2 ** 20
  let upload = null
  const sendPiece = (offset) => {
    const {role, file} = upload
    show.notice(["Uploading…", file.name, "info"])
    show.progress([true, offset / (file.size || 1), false])
    const reader = new FileReader()
    reader.onload = () => send("piece", [role, file.name, file.size, offset, reader.result.split("base64,")[1] ?? ""])
    reader.onerror = () => refuse(`${file.name} cannot be read.`)
    reader.readAsDataURL(file.slice(offset, offset + PIECE))
  }
  const refuse = (words) => {
    upload = null
    show.notice([words, "", "error"])
    show.progress([false, -1, false])
  }
  for (const input of document.querySelectorAll("input[type=file]")) {
    input.onchange = () => {
      const [file, most] = [input.files[0], +input.dataset.most]
      if (!file) return
      if (file.size > most) refuse(`${file.name} is larger than the app's limit of ${most / 2 ** 20} MiB; use the command line.`)
      else uploads.push({role: input.dataset.role, file})
      input.value = ""
      nextUpload()
    }
  }
  const uploads = []
  const nextUpload = () => {
    if (!upload && (upload = uploads.shift())) sendPiece(0)
  }

  const show = {
    received([bytes]) {
      if (upload && bytes < upload.file.size) return sendPiece(bytes)
      upload = null
      nextUpload()
    },
    readout(pairs) {
      one("#readout").replaceChildren(...pairs.map(([name, value]) => {
        const item = document.createElement("div")
        item.append(element("dt", name), element("dd", value))
        return item
      }))
    },
    notice([headline, detail, tone]) {
      one("#notice").className = tone
      one("#notice b").textContent = headline
      one("#notice span").textContent = detail
    },
    progress([busy, share, cancellable]) {
      one("progress").hidden = !busy
      one("#cancel").hidden = !cancellable
      if (share < 0) one("progress").removeAttribute("value")
      else one("progress").value = share
    },
    grid(style) {
      one("#plots").style.cssText = style
      const areas = style.split(/[' ]/)
      for (const plot of one("#plots").children) plot.hidden = !areas.includes(plot.dataset.plot)
    },
    address(query) {
      address = query
      sessionStorage.setItem(`assimilab ${new URLSearchParams(query).get("page")}`, query)
      clearTimeout(addressTimer)  // Browsers limit how often a page may write its address.
      addressTimer = setTimeout(writeAddress, 100)
    },
    dialog([title]) {
      one("#dialog-title").textContent = title
      one("dialog").showModal()
    },
    visit([query]) { location.assign(`?${themed(query)}`) },
    frame(number) {
      requestAnimationFrame(() => setTimeout(() => {
        root.dataset.frame = number
        send("painted", number)
      }))
    },
  }

  one("#theme").onclick = () => {
    root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark"
    send("theme", root.dataset.theme)
    writeAddress()
  }
  one("#cancel").onclick = () => send("cancel", Date.now())
  one("dialog").onclick = (event) => {
    const box = one("dialog").getBoundingClientRect()
    const outside = event.x < box.left || event.x > box.right || event.y < box.top || event.y > box.bottom
    if (outside && event.target === one("dialog")) one("dialog").close()
  }
  // A page that the browser brings back from its cache has lost its connection.
  addEventListener("pageshow", (event) => event.persisted && location.reload())
  linkPages()

  return {
    receive(model) {
      if (model.tags[0]) show[model.name](model.tags[0])
    },

    // They open below the sidebar's fold, so follow them there once they have come.
    revealMoreSettings() {
      const side = one("aside")
      const [before, until] = [side.scrollHeight, Date.now() + 5000]
      const follow = () => {
        if (side.scrollHeight > before + 100) side.scrollBy({top: side.clientHeight / 2, behavior: "smooth"})
        else if (Date.now() < until) setTimeout(follow, 100)
      }
      follow()
    },

    connectionLost() {
      show.notice(["The connection to the server is lost.", "Reload the page to restore this view.", "error"])
      show.progress([false, -1, false])
    },

    // All plots as one PNG, laid out as on the screen.
    savePicture(name) {
      const views = [...Bokeh.index.all_views()].filter((view) => view.model.type === "Figure")
      if (!views.length) return show.notice(["There is no plot in this view.", "Save data has its numbers.", "info"])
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
      Object.assign(document.createElement("a"), {download: `${name}.png`, href: sheet.toDataURL()}).click()
    },
  }
})()
