// Presentation mode: the plots alone, in large type, and keys in place of the player.
(() => {
  const {send, writeAddress} = assimilab
  const root = document.documentElement
  const KEYS = {" ": "toggle", ArrowRight: "step", PageDown: "step", r: "reset"}

  const present = (on) => {
    root.toggleAttribute("data-present", on)
    send("present", on ? "large" : "usual")  // To Python, false would be no change from the first tag, 0.
    writeAddress()
    assimilab.refit()
    document.querySelector(on ? "main" : "#present").focus()
  }
  document.querySelector("#present").onclick = () => present(true)
  document.querySelector("#leave").onclick = () => present(false)
  addEventListener("keydown", (event) => {
    if (!root.hasAttribute("data-present") || event.ctrlKey || event.metaKey || event.altKey) return
    if (event.key === "Escape") return present(false)
    const isOnAControl = event.composedPath()[0].matches?.("button, a, select, input, [role=slider]")
    if (!KEYS[event.key] || (isOnAControl && event.key !== "PageDown" && event.target.matches("#leave, aside *"))) return
    event.preventDefault()
    send("key", [KEYS[event.key], Date.now()])
  })
})()
