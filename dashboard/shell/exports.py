"""The four things that every page hands over: its equations, its Python, its data and its picture."""

import asyncio
import io
import tempfile
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from assimilab import assets
from assimilab.dashboard.shell import text
from assimilab.dashboard.shell.state import PageState
from assimilab.engine.files.results import write_netcdf

_BUTTON = {"variant": "text", "size": "small", "margin": (1, 2)}


class Exports:
    def __init__(self, state: PageState) -> None:
        self._state, page = state, state.page
        self._dialog = pmui.Dialog(
            width_option="md", show_close_button=True, close_on_click=True, title_variant="h6", margin=0
        )
        name = f"assimilab-{page.slug}"
        picture = pmui.Button(label="Picture", icon="image", description="Save the plots as a PNG file.", **_BUTTON)
        picture.js_on_click({"figures": list(page.figures.values()), "name": name}, assets.read("save_picture.js"))
        self._of_the_run = [
            pmui.Button(
                label="Python",
                icon="code",
                description="The program that repeats this.",
                on_click=self._show_python,
                **_BUTTON,
            ),
            pmui.FileDownload(
                label="Data",
                icon="download",
                description="Save the numbers as a NetCDF file.",
                filename=f"{name}.nc",
                callback=self._netcdf,
                **_BUTTON,
            ),
        ]
        equations = pmui.Button(label="Equations", icon="functions", on_click=self._show_equations, **_BUTTON)
        self.view = pmui.Row(equations, *self._of_the_run, picture, self._dialog, margin=0)

    def sync(self) -> None:
        for button in self._of_the_run:
            button.disabled = not self._state.has_run

    def _show_equations(self, _: Any) -> None:
        words = assets.read(f"equations/{self._state.page.slug}.md")
        self._open(
            "The equations", pn.pane.Markdown(words, width=720, styles={"font-size": "15px"}, hard_line_break=False)
        )

    def _show_python(self, _: Any) -> None:
        self._open("Repeat this in Python", text.pane(text.code_html(self._state.page.python()), min_width=720))

    def _open(self, title: str, content: Any) -> None:
        self._dialog.param.update(title=title, objects=[content], open=True)

    async def _netcdf(self) -> io.BytesIO:
        return await asyncio.to_thread(self._write_netcdf)

    def _write_netcdf(self) -> io.BytesIO:
        with self._state.lock:
            dataset = self._state.page.dataset()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data.nc"
            write_netcdf(dataset, path)
            return io.BytesIO(path.read_bytes())
