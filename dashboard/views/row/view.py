"""A row of sites; and one so short that its sites are simply variables."""

from typing import Any

from bokeh.models import FixedTicker, Plot

from assimilab.dashboard.shell.limits import LIMITS, most_sites
from assimilab.dashboard.views.view import View
from assimilab.engine import Settings
from assimilab.engine.core.declaration import number
from assimilab.engine.core.variables import parts_of

_USUAL_SITE = 20


class RowView(View):
    @classmethod
    def suits(cls, usual: Settings) -> bool:
        return usual.model_traits.is_row_of_sites

    def site_option(self, label: str, doc: str, shift: int = 0) -> Any:
        """At first it names a site in the midst of the first variable, or one `shift` sites from that."""
        variables, size = self.usual.variables, self.usual.size
        is_usual = len(variables) == 1 and size <= LIMITS["model.size"] // 2
        middle = _USUAL_SITE if is_usual else variables[0].size // 2
        return number(max(0, middle + shift), label, doc, bounds=(0, most_sites(self.usual.model.kind) - 1))

    def site_words(self, settings: Settings, site: int) -> str:
        """What one value of the state is called."""
        parts = parts_of(settings.variables)
        return next(f"{name} at site {site}" for name, part in parts.items() if site < part.stop)


class FewView(RowView):
    @classmethod
    def suits(cls, usual: Settings) -> bool:
        return super().suits(usual) and (usual.size == 3 or usual.size == len(usual.variables) == 2)

    @property
    def names(self) -> list[str]:
        names = [each.name for each in self.usual.variables]
        return names if len(names) == self.usual.size else [f"Site {site}" for site in range(self.usual.size)]

    def site_option(self, label: str, doc: str, shift: int = 0) -> Any:
        ends, counted = (0, self.usual.size - 1), ", ".join(f"{site} is {name}" for site, name in enumerate(self.names))
        return number(0, label, f"{doc} Here {counted}.", bounds=ends, slider=ends)

    def site_words(self, settings: Settings, site: int) -> str:
        return self.names[site]

    def finish(self, figure: Any) -> None:
        if isinstance(figure, Plot) and figure.xaxis[0].axis_label == "Site":
            names = dict(enumerate(self.names))
            figure.xaxis[0].update(
                axis_label="Variable", ticker=FixedTicker(ticks=list(names)), major_label_overrides=names
            )
