// The set-up follows the visitor from page to page, within one tab. The server's side is the dashboard's `following`.
window.assimilabFollowing = (() => {
  const {tab, lasting} = assimilabMemory
  const {page, model} = document.documentElement.dataset
  // `query` is the whole experiment. If only a model was chosen, each page opens on its own usual one there.
  const NOTHING = {model: "", query: "", reasons: {}}
  const carried = () => tab.get("set-up") ?? NOTHING
  const name = ({model, query}) => query || model
  let latest = null

  const adopted = ({query, isUsual, isFirstModel, reasons}, isPart) => {
    const isFirst = latest === null
    const isSame = query === latest
    latest = query
    // A page that could take only a part of the set-up does not spoil it, until the visitor changes something there.
    if (isSame || query === carried().query || (isFirst && isPart)) return carried()
    if (!(isFirst && isUsual)) return {model, query, reasons}
    if (model === carried().model && !carried().query) return carried()
    return isFirstModel ? NOTHING : {model, query: "", reasons: {}}
  }

  return {
    note(address, setUp, isPart) {
      if (setUp) {
        tab.set("set-up", adopted(setUp, isPart))
        tab.set(`own ${page} ${model}`, setUp.own)
      }
      for (const key of [page, `${page} ${model}`, `${page} with ${name(carried())}`]) tab.set(`view ${key}`, address)
      if (page === "learn") lasting.set("place", address)
    },
    // A link leads back to the view that was last seen there with this set-up; or else it takes the set-up along.
    link(anchor) {
      const {page: slug, follows} = anchor.dataset
      if (!slug) return ""
      if (slug === "learn") return lasting.get("place") ?? "page=learn"
      if (follows === undefined) return tab.get(`view ${slug}`) ?? `page=${slug}`
      const {model, query, reasons} = carried()
      const reason = slug === page ? undefined : reasons[slug]
      for (const attribute of ["title", "data-reason"]) {
        if (reason) anchor.setAttribute(attribute, `Not with your set-up. ${reason}`)
        else anchor.removeAttribute(attribute)
      }
      const parts = [`page=${slug}`, model && `model.kind=${encodeURIComponent(model)}`]
      if (query) parts.push(`follow=${encodeURIComponent(query)}`, tab.get(`own ${slug} ${model}`))
      return tab.get(`view ${slug} with ${name(carried())}`) ?? parts.filter(Boolean).join("&")
    },
  }
})()
