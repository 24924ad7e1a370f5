// What this browser remembers. It runs before anything is drawn, and where storage is forbidden it remembers nothing.
window.assimilabMemory = (() => {
  const root = document.documentElement
  const store = (name) => ({
    get(key) { try { return JSON.parse(window[name].getItem(`assimilab ${key}`)) } catch { return null } },
    set(key, value) { try { window[name].setItem(`assimilab ${key}`, JSON.stringify(value)) } catch {} },
    getText(key) { try { return window[name].getItem(`assimilab ${key}`) } catch { return null } },
  })
  const [tab, lasting] = [store("sessionStorage"), store("localStorage")]
  const cookie = (name, value, more = "") => { document.cookie = `${name}=${value}; path=/; SameSite=Lax${more}` }

  // The server keeps this browser's work under this name, and hands it to the window that follows the one that leaves.
  cookie("assimilab", root.dataset.browser)
  addEventListener("beforeunload", () => cookie("assimilab-leaving", root.dataset.window, "; max-age=5"))

  // A link's theme counts when it is followed. Back goes to an address that may be older than the visitor's choice.
  const asked = new URLSearchParams(location.search)
  const served = root.dataset.theme
  const isReturn = performance.getEntriesByType("navigation")[0]?.type === "back_forward"
  const chooseTheme = (theme) => {
    root.dataset.theme = theme
    lasting.set("theme", theme)
    cookie("assimilab-theme", theme, "; max-age=31536000")
  }
  chooseTheme(asked.has("theme") && !isReturn ? served : lasting.get("theme") ?? served)

  // Learn, with no lesson named, opens where the visitor left off.
  const place = lasting.get("place")
  if (place && asked.get("page") === "learn" && [...asked.keys()].every((key) => ["page", "theme", "present"].includes(key))) {
    asked.delete("page")
    location.replace(`?${[place, asked.toString()].filter(Boolean).join("&")}`)
  }
  return {tab, lasting, chooseTheme, served}
})()
