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
    for (const link of document.querySelectorAll("a[data-query]")) link.search = themed(link.dataset.query)
    for (const link of document.querySelectorAll("header a")) {
      const page = link.dataset.page
      const query = new URLSearchParams(sessionStorage.getItem(`assimilab ${page}`) ?? (page ? {page} : {}))
      link.search = themed(query.toString())
    }
  }
  const themed = (query) =>
    [query, root.dataset.theme === "dark" && "theme=dark", root.hasAttribute("data-present") && "present=1"].filter(Boolean).join("&")
  let address = null
  const writeAddress = () => {
    if (address !== null) history.replaceState(null, "", `?${themed(address)}`)
    linkPages()
  }
  let addressTimer
  let isBehind = false

  // The inverse of the dashboard's `parcel.packed`.
  const unpacked = (values, block) => {
    if (typeof values === "string") return values
    if (Array.isArray(values)) return values.map((each) => unpacked(each, block))
    const {at, shape} = values
    const numbers = new Float32Array(block, at, shape.reduce((size, length) => size * length, 1))
    return shape.length ? Bokeh.require("core/util/ndarray").ndarray(numbers, {dtype: "float32", shape}) : numbers[0]
  }

  let mathJax
  const typeset = async () => {
    const src = one("#mathjax")?.content.firstChild.getAttribute("src")
    await (mathJax ??= src && new Promise((done) => {
      document.head.append(Object.assign(document.createElement("script"), {src, onload: done, onerror: done}))
    }))
    await Bokeh.require("models/text/providers").default_provider.fetch()
    Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("prose")).rerender()
  }

  const show = {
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
      const rows = [...style.matchAll(/'([^']*)'/g)].map(([, names]) => names.trim().split(/ +/))
      for (const plot of one("#plots").children) {
        // On a tablet there are two columns, and a plot keeps only whether it was wide, or tall.
        const own = rows.map((row) => row.filter((name) => name === plot.dataset.plot).length / row.length).filter(Boolean)
        plot.hidden = !own.length
        plot.classList.toggle("wide", own[0] > 0.5 || (own[0] >= 0.4 && own.length > 1))
        plot.classList.toggle("tall", own.length > 1 || rows.length === 1)
      }
    },
    address(query) {
      address = query
      sessionStorage.setItem(`assimilab ${new URLSearchParams(query).get("page")}`, query)
      clearTimeout(addressTimer)  // Browsers limit how often a page may write its address.
      addressTimer = setTimeout(writeAddress, 100)
    },
    async dialog([title, hasMaths]) {
      if (hasMaths) await typeset()
      one("#dialog-title").textContent = title
      one("dialog").showModal()
    },
    visit([query]) { location.assign(`?${themed(query)}`) },
    behind(flag) { isBehind = flag },
    frame(number) {
      const busy = isBehind
      requestAnimationFrame(() => setTimeout(() => {
        root.dataset.frame = number
        one("#plots").ariaBusy = busy
        dispatchEvent(new Event("painted"))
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
  one("#define").onclick = () => one("#glossary").showModal()
  for (const dialog of document.querySelectorAll("dialog")) {
    dialog.onclick = (event) => {
      const box = dialog.getBoundingClientRect()
      const outside = event.x < box.left || event.x > box.right || event.y < box.top || event.y > box.bottom
      if (outside && event.target === dialog) dialog.close()
    }
  }
  // The server would take some seconds to notice, and go on with this tab's job meanwhile.
  addEventListener("pagehide", () => send("cancel", Date.now()))
  // A page that the browser brings back from its cache has lost its connection.
  addEventListener("pageshow", (event) => event.persisted && location.reload())
  linkPages()

  return {
    show, send, element, writeAddress,

    // What was said before the browser came is in the document; the rest comes in parcels.
    listen(early) {
      const tell = (messages) => {
        const {frame, ...others} = messages
        for (const [name, value] of Object.entries(others)) show[name](value)
        if (frame) show.frame(frame)
      }
      tell(JSON.parse(early.tags[0] || "{}"))
      early.document.on_message("parcel", ([words, block]) => {
        const [sources, messages] = JSON.parse(words)
        for (const [id, columns] of Object.entries(sources)) {
          const data = Object.fromEntries(Object.entries(columns).map(([name, each]) => [name, unpacked(each, block)]))
          early.document.get_model_by_id(id)?.setv({data}, {sync: false, check_eq: false})
        }
        tell(messages)
      })
      send("listening", true)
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
  }
})()
