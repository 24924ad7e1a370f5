// Fitting the page to the screen: the plots' grid, and on a narrow one the menu of pages and the drawer of settings.
(() => {
  const {show} = assimilab
  const one = (selector) => document.querySelector(selector)
  const [root, plots, main] = [document.documentElement, one("#plots"), one("main")]

  // The plots get what the words above them leave. That only shrinks, or a longer notice would make them jump about.
  let above = 0
  const fit = () => {
    const now = Math.ceil(plots.getBoundingClientRect().top + main.scrollTop + scrollY)
    if (now > above) root.style.setProperty("--above-plots", `${above = now}px`)
  }
  const refit = assimilab.refit = () => {
    above = 0
    fit()
  }
  const watcher = new ResizeObserver(() => requestAnimationFrame(fit))
  for (const part of main.querySelectorAll(".heading, .guide, .desk, #results")) watcher.observe(part)
  addEventListener("resize", refit)

  show.grid = ([style, order, flat]) => {
    plots.style.cssText = style
    const rows = [...style.matchAll(/'([^']*)'/g)].map(([, names]) => names.trim().split(/ +/))
    for (const plot of plots.children) {
      // With one or two columns, a plot keeps only its rank, and whether it was wide, or tall.
      const own = rows.map((row) => row.filter((name) => name === plot.dataset.plot).length / row.length).filter(Boolean)
      plot.hidden = !own.length
      plot.style.setProperty("--rank", order.indexOf(plot.dataset.plot))
      plot.classList.toggle("main", order[0] === plot.dataset.plot)
      plot.classList.toggle("flat", flat.includes(plot.dataset.plot))
      plot.classList.toggle("wide", own[0] > 0.5 || (own[0] >= 0.4 && own.length > 1))
      plot.classList.toggle("tall", own.length > 1 || rows.length === 1)
    }
    requestAnimationFrame(refit)
  }

  const unfold = (button, isOpen = button.ariaExpanded !== "true") => { if (button) button.ariaExpanded = isOpen }
  one("#menu").onclick = () => unfold(one("#menu"))
  assimilab.showSettings = (isOpen) => {
    const drawer = one("#drawer")
    unfold(drawer, isOpen)
    if (isOpen) one("#settings").focus()
    // So that the main plot stays in view above the drawer.
    if (drawer?.offsetWidth && drawer.ariaExpanded === "true") one("#plots > .main")?.scrollIntoView({block: "start"})
  }
  one("#drawer")?.addEventListener("click", () => assimilab.showSettings())
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") for (const button of ["#menu", "#drawer"]) unfold(one(button), false)
  })

  // Further settings open below the fold, so follow them there once they have been drawn.
  show.unfolded = () => {
    const side = one("#drawer")?.offsetWidth ? one("#settings") : one("aside")
    const [before, until] = [side.scrollHeight, Date.now() + 2000]
    const follow = () => {
      if (side.scrollHeight > before + 100 || Date.now() > until) side.scrollBy({top: side.clientHeight / 2, behavior: "smooth"})
      else setTimeout(follow, 100)
    }
    follow()
  }
})()
