// The front page and the gallery's experiments play by themselves, but only while someone seems to be watching.
(() => {
  const IDLE_MS = 120_000
  if (!("autoplay" in document.documentElement.dataset) || matchMedia("(prefers-reduced-motion: reduce)").matches) return
  const tell = (news) => assimilab.send("key", [news, Date.now()])
  let timer = null
  const stir = () => {
    clearTimeout(timer)
    timer = setTimeout(() => tell("idle"), IDLE_MS)
  }
  for (const kind of ["pointermove", "pointerdown", "keydown", "wheel"]) addEventListener(kind, stir, {capture: true, passive: true})
  document.addEventListener("visibilitychange", () => {
    tell(document.hidden ? "hidden" : "shown")
    stir()
  })
  addEventListener("painted", () => {
    tell("autoplay")
    stir()
  }, {once: true})
})()
