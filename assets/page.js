// The parts of the window that change every frame. Written straight into the page, they cost no plot layout.
// The server's side is the dashboard's `Channel`.
window.assimilab = (() => {
  const one = (selector) => document.querySelector(selector)
  const root = document.documentElement
  const sendNow = (name, value) => {
    const model = Bokeh.documents[0]?.get_model_by_name(name)
    if (model) model.tags = [value]
  }
  // What the visitor does while the page is loading waits until the server can answer.
  let unsent = []
  const send = (name, value) => unsent ? unsent.push([name, value]) : sendNow(name, value)
  const element = (tag, text) => Object.assign(document.createElement(tag), {textContent: text})

  const {tab, chooseTheme, served} = assimilabMemory
  const {page, model} = root.dataset
  const themed = (query) =>
    [query, root.dataset.theme === "dark" && "theme=dark", root.hasAttribute("data-present") && "present=1"].filter(Boolean).join("&")

  const linkPages = () => {
    for (const link of document.querySelectorAll("a[data-query]")) link.search = themed(link.dataset.query)
    for (const link of document.querySelectorAll("a.brand, a[data-page]")) link.search = themed(assimilabFollowing.link(link))
  }

  let address = null
  let addressTimer = null
  // At once, since a reload may follow; but browsers limit how often a page may write its address.
  const writeAddress = () => {
    const wanted = `?${themed(address)}`
    // The front page keeps its bare address until something is changed, so that it plays again after a reload.
    const isFrontPage = address === `page=${page}` && location.search === "" && wanted === `?${address}`
    if (addressTimer === null && address !== null && location.search !== wanted && !isFrontPage) {
      history.replaceState(null, "", wanted)
      addressTimer = setTimeout(() => {
        addressTimer = null
        if (`?${themed(address)}` !== wanted) writeAddress()
      }, 100)
    }
    linkPages()
  }
  let isBehind = false

  // The server keeps work for a while, but not through a restart or a shortage of memory. Then the page must say so.
  const GONE = {
    files: "The files that you opened here are gone: the server has restarted, needed the memory, or kept them as long as it does. This is the example; please open yours again.",
    work: "What you had worked out here is gone: the server has restarted, needed the memory, or kept it as long as it does. The page begins again with the same settings.",
  }
  const bare = (query) => query.replace(/^\?/, "").split("&").filter((part) => !/^(theme|present)=/.test(part)).join("&")
  const had = tab.get(`precious ${page} ${model}`)
  if (GONE[had?.kind] && !("restored" in root.dataset) && (had.kind === "files" || had.address === bare(location.search))) {
    one("#gone span").textContent = GONE[had.kind]
    one("#gone").hidden = false
  }
  let precious = "nothing"
  const notePrecious = () => tab.set(`precious ${page} ${model}`, {kind: precious, address})

  // The inverse of the dashboard's `parcel.packed`.
  const unpacked = (values, block) => {
    if (typeof values === "string") return values
    if (Array.isArray(values)) return values.map((each) => unpacked(each, block))
    const {at, shape} = values
    const numbers = new Float32Array(block, at, shape.reduce((size, length) => size * length, 1))
    return shape.length ? Bokeh.require("core/util/ndarray").ndarray(numbers, {dtype: "float32", shape}) : numbers[0]
  }

  const listed = (pairs) => pairs.map(([name, value]) => {
    const item = document.createElement("div")
    item.append(element("dt", name), element("dd", value))
    return item
  })
  const stopped = (notice) => {
    show.notice(notice)
    show.progress([false, -1, false])
    one("#reload").hidden = false
  }

  const show = {
    readout(pairs) { one("#readout").replaceChildren(...listed(pairs)) },
    results(pairs) { one("#results").replaceChildren(...listed(pairs)) },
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
    address(query) {
      address = query
      notePrecious()
      writeAddress()
    },
    place(where) {
      assimilabFollowing.note(...where)
      linkPages()
    },
    precious(kind) {
      precious = kind
      if (kind === "files") one("#gone").hidden = true
      notePrecious()
    },
    visit(query) { location.assign(`?${themed(query)}`) },
    model(query) { show.visit(tab.get(`view ${page} ${new URLSearchParams(query).get("model.kind")}`) ?? query) },
    moved: stopped,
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
    chooseTheme(root.dataset.theme === "dark" ? "light" : "dark")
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
  // A browser may keep the connection of a page that it has put away.
  addEventListener("pagehide", () => sendNow("leave", Date.now()))
  // A page that the browser brings back from its cache has lost its connection.
  addEventListener("pageshow", (event) => event.persisted && location.reload())
  linkPages()

  return {
    show, send, element, writeAddress,

    // What was said before the browser came is in the document; the rest comes in parcels.
    listen(early) {
      const tell = (messages, block) => {
        const {frame, ...others} = messages
        for (const [name, value] of Object.entries(others)) show[name](value, block)
        if (frame) show.frame(frame)
      }
      tell(JSON.parse(early.tags[0] || "{}"))
      early.document.on_message("parcel", ([words, block]) => {
        const [sources, messages] = JSON.parse(words)
        for (const [id, columns] of Object.entries(sources)) {
          const data = Object.fromEntries(Object.entries(columns).map(([name, each]) => [name, unpacked(each, block)]))
          early.document.get_model_by_id(id)?.setv({data}, {sync: false, check_eq: false})
        }
        tell(messages, block)
      })
      if (root.dataset.theme !== served) sendNow("theme", root.dataset.theme)
      for (const message of [["listening", true], ...unsent]) sendNow(...message)
      unsent = null
    },

    connectionLost() {
      if (one("#reload").hidden) stopped(["The connection to the server is lost.", "Reload the page to come back to this work.", "error"])
    },
  }
})()
