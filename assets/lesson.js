// A lesson's panel. What a student has answered is kept in their own browser, and nowhere else.
(() => {
  const panel = document.querySelector("#lesson")
  if (!panel) return
  const {show, send, element} = assimilab
  const one = (selector) => panel.querySelector(selector)
  const {lasting} = assimilabMemory
  const [options, steps] = [".option", ".steps a:not(.next)"].map((selector) => [...panel.querySelectorAll(selector)])
  const {name, step} = panel.dataset
  const tell = (message) => send("lesson", [message, Date.now()])

  // For a lesson: the step last seen, and for each one that is done the answer's words, or true for a challenge.
  const progress = (lesson) => lasting.get(`lesson ${lesson}`) ?? {at: 1, done: {}}
  const note = (answer) => {
    lasting.set(`lesson ${name}`, {at: +step, done: {...progress(name).done, [step]: answer}})
    tick()
  }
  const tick = () => {
    for (const option of one("select").options) {
      const count = +option.dataset.steps
      const done = Object.keys(progress(option.value).done).filter((number) => number <= count).length
      const isPassed = done === count || lasting.getText(`passed ${option.value}`)
      option.textContent = option.dataset.title + (isPassed ? " ✓" : "") + (done && done < count ? ` (${done} of ${count} done)` : "")
    }
    steps.forEach((link, index) => {
      const isDone = index + 1 in progress(name).done
      link.classList.toggle("done", isDone)
      link.ariaDescription = isDone ? "Done" : null
    })
  }
  const main = document.querySelector("main")
  const isVeiled = main.hasAttribute("data-veiled")
  const isAsking = () => options.some((option) => !option.disabled)
  // With no option chosen, the question is open.
  const mark = (chosen) => {
    const [right, isOpen] = [+panel.dataset.right, chosen === undefined]
    options.forEach((option, index) => {
      option.disabled = !isOpen
      option.className = isOpen ? "option" : `option ${index === right ? "right" : index === chosen ? "wrong" : "other"}`
    })
    one("#judgement").textContent = chosen === right ? "You predicted it." : "Not what you predicted."
    main.toggleAttribute("data-veiled", isVeiled && isOpen)
    one("#outcome").hidden = one("#why").hidden = isOpen
  }

  options.forEach((option, index) => {
    option.onclick = () => {
      note(option.textContent)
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
  one("#again")?.addEventListener("click", () => {
    note(undefined)
    mark(undefined)
    options[0].focus()
    tell("again")
  })
  one("select").onchange = () => {
    const lesson = one("select").value
    show.visit(new URLSearchParams({page: "learn", lesson, step: Math.min(progress(lesson).at, one("select").selectedOptions[0].dataset.steps)}))
  }

  show.verdict = ([header, rows, failures]) => {
    if (isAsking()) return  // The server may remember a question that is asked again.
    one("#outcome").hidden = false
    const row = (cells, tag) => {
      const line = document.createElement("tr")
      line.append(...cells.map((words) => element(tag, words)))
      return line
    }
    one("table").replaceChildren(...(rows.length ? [row(header, "th"), ...rows.map((cells) => row(cells, "td"))] : []))
    if (!options.length) {
      one("#judgement").textContent = failures.length ? `Not yet: ${failures.join("; ")}` : "Well done: the goal is met."
      one("#why").hidden &&= failures.length > 0
      if (!failures.length) {
        lasting.set(`passed ${name}`, true)
        note(true)
      }
    } else if (failures.length) one("#judgement").textContent = `This run went otherwise than the lesson says: ${failures.join("; ")}.`
    one("#outcome").scrollIntoView({block: "nearest"})
  }

  // A step that was answered stays so, however the visitor comes back to it.
  const answer = progress(name).done[step]
  const chosen = options.findIndex((option) => option.textContent === answer)
  if (chosen >= 0) {
    mark(chosen)
    addEventListener("painted", () => isAsking() || tell("recalled"), {once: true})
  }
  note(options.length && chosen < 0 ? undefined : answer)
})()
