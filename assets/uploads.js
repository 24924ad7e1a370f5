// Files go to the server as one run of bytes, a piece at a time, each when the last has arrived.
// The server's side is `Uploads`.
(() => {
  const {show, send} = assimilab
  const PIECE = 2 ** 20
  const waiting = []
  let current = null

  const sendPiece = (offset) => {
    const {role, file, parts} = current
    show.notice(["Uploading…", file.name, "info"])
    show.progress([true, offset / (file.size || 1), false])
    const reader = new FileReader()
    const [names, sizes] = ["name", "size"].map((key) => parts.map((part) => part[key]))
    reader.onload = () => send("piece", [role, names, sizes, offset, reader.result.split("base64,")[1] ?? ""])
    reader.onerror = () => {
      refuse(`${file.name} cannot be read.`)
      next()
    }
    reader.readAsDataURL(file.slice(offset, offset + PIECE))
  }
  const next = () => (current = waiting.shift()) && sendPiece(0)
  const refuse = (words) => {
    show.notice([words, "", "error"])
    show.progress([false, -1, false])
  }

  show.received = (bytes) => current && bytes < current.file.size ? sendPiece(bytes) : next()
  show.unwelcome = (words) => {
    refuse(words)
    next()
  }

  assimilab.upload = (role, ...parts) => {
    const file = new File(parts, parts.length > 1 ? `The set of ${parts.length} files` : parts[0].name)
    const most = +document.querySelector("main").dataset.mostBytes
    if (file.size > most) return refuse(`${file.name} is larger than the app's limit of ${most / 2 ** 20} MiB.`)
    waiting.push({role, file, parts})
    if (!current) next()
  }

  for (const input of document.querySelectorAll("input[type=file]")) {
    input.onchange = () => {
      if (input.files[0]) assimilab.upload(input.dataset.role, ...input.files)
      input.value = ""
    }
  }
})()
