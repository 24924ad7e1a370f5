// A lesson's panel. What a student has answered is kept in their own browser, and nowhere else.
(() => {
  const panel = document.querySelector("#lesson")
  if (!panel) return
  const {show, send, element} = assimilab
  const one = (selector) => panel.querySelector(selector)
  const [options, address] = [[...panel.querySelectorAll(".option")], one("[aria-current]").dataset.query]
  const tell = (message) => send("lesson", [message, Date.now()])

  const tick = () => {
    for (const option of one("select").options) {
      option.textContent = option.dataset.title + (localStorage.getItem(`assimilab passed ${option.dataset.name}`) ? " ✓" : "")
    }
  }
  const mark = (chosen) => {
    const right = +panel.dataset.right
    options.forEach((option, index) => {
      option.disabled = true
      option.classList.add(index === right ? "right" : index === chosen ? "wrong" : "other")
    })
    one("#judgement").textContent = chosen === right ? "You predicted it." : "Not what you predicted."
    document.querySelector("main").removeAttribute("data-veiled")
    one("#outcome").hidden = one("#why").hidden = false
  }

  options.forEach((option, index) => {
    option.onclick = () => {
      sessionStorage.setItem(`assimilab answer ${address}`, index)
      mark(index)
      one("#outcome").focus()
      tell("predicted")
    }
  })
  one("#score")?.addEventListener("click", () => {
    one("#outcome").hidden = false
    one("#judgement").textContent = "Running your answer afresh…"
    tell("score")
  })
  one("select").onchange = () => show.visit([one("select").value])

  show.verdict = ([header, rows, failures]) => {
    const row = (cells, tag) => {
      const line = document.createElement("tr")
      line.append(...cells.map((words) => element(tag, words)))
      return line
    }
    one("table").replaceChildren(...(rows.length ? [row(header, "th"), ...rows.map((cells) => row(cells, "td"))] : []))
    if (!options.length) {
      one("#judgement").textContent = failures.length ? `Not yet: ${failures.join("; ")}` : "Well done: the goal is met."
      one("#why").hidden &&= failures.length > 0
      if (!failures.length) localStorage.setItem(`assimilab passed ${panel.dataset.name}`, "yes")
      tick()
    } else if (failures.length) one("#judgement").textContent = `This run went otherwise than the lesson says: ${failures.join("; ")}.`
    one("#outcome").scrollIntoView({block: "nearest"})
  }

  // After a reload, the address has brought back the experiment; a fresh visit begins with the question.
  const answer = sessionStorage.getItem(`assimilab answer ${address}`)
  if (answer !== null && performance.getEntriesByType("navigation")[0]?.type === "reload") {
    mark(+answer)
    addEventListener("painted", () => tell("recalled"), {once: true})
  } else sessionStorage.removeItem(`assimilab answer ${address}`)
  tick()
})()
