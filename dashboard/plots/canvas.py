"""What all live plots share: one look, cheap updates, and axes that move only when they must."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import events
from bokeh.core.properties import field, value
from bokeh.models import (
    AdaptiveTicker,
    BasicTicker,
    BasicTickFormatter,
    ColorBar,
    ColumnDataSource,
    DataRange1d,
    FixedTicker,
    HoverTool,
    Label,
    Legend,
    LegendItem,
    LinearColorMapper,
    Node,
    NoOverlap,
    PrintfTickFormatter,
    Range1d,
    Span,
)
from bokeh.plotting import figure
from numpy.typing import ArrayLike

from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.transport import parcel
from assimilab.dashboard.shell.transport.quick_models import without_spare_glyphs

_LARGEST, _LEAST_MAP_PIXELS = 1e30, 170
_SMALLEST_POWER = -5  # Down to which a tick's label is written out.
_NICE = (1, 1.5, 2, 3, 4, 6, 8, 10)


def _text(prefix: str, size: int, colour: str = theme.MUTED) -> dict[str, str]:
    style = {"font": theme.FONT, "font_size": f"{size}px", "font_style": "normal", "color": colour}
    return {f"{prefix}text_{name}": each for name, each in style.items()}


def text_style(size: int = 11, colour: str = theme.MUTED) -> dict[str, Any]:
    return {**_text("", size, colour), "text_font": value(theme.FONT)}


def canvas(title: str, x_label: str, y_label: str, x_range: Any = (0, 1), y_range: Any = (0, 1), **more: Any) -> Any:
    """An empty figure. Ranges are fixed, because automatic ones lay the whole page out again."""
    plot = figure(
        title=title or "…",  # Bokeh leaves no room for a title that starts empty.
        x_range=x_range,
        y_range=y_range,
        x_axis_label=x_label,
        y_axis_label=y_label,
        tools="",
        toolbar_location=None,
        sizing_mode="stretch_both",
        background_fill_color=theme.SURFACE,
        border_fill_color=theme.SURFACE,
        outline_line_color=None,
        min_border_right=10,
        min_border_left=54,
        **more,
    )
    without_spare_glyphs(plot)
    plot.title.update(**{**_text("", 13, theme.TEXT), "text_font_style": "bold"}, standoff=2)
    for axis in plot.axis:
        axis.update(
            **_text("major_label_", 11),
            **_text("axis_label_", 12),
            axis_label_standoff=3,
            axis_line_color=theme.FAINT,
            major_tick_line_color=theme.FAINT,
            major_tick_in=0,
            major_tick_out=3,
            minor_tick_line_color=None,
        )
        if type(axis.formatter) is BasicTickFormatter:
            axis.formatter.power_limit_low = _SMALLEST_POWER
    plot.xaxis.major_label_policy, plot.yaxis.axis_line_color = NoOverlap(min_distance=5), None
    plot.xgrid.visible = False
    plot.ygrid.grid_line_color = theme.GRID
    if isinstance(plot.y_range, Range1d):
        plot.yaxis.ticker.desired_num_ticks = 4
    return plot


def in_any_units(axis: Any) -> None:
    """For values that may be tiny or huge, which Bokeh would write as 2.000e-7."""
    axis.formatter = PrintfTickFormatter(format="%.4g")


def keep_legible(plot: Any, maps: int) -> None:
    """On a phone, a row of maps scrolls sideways rather than shrink."""
    if maps > 3:
        width = _LEAST_MAP_PIXELS * maps + theme.BAR_ROOM
        plot.stylesheets = [*plot.stylesheets, f"@media (max-width: 640px) {{ :host {{ min-width: {width}px; }} }}"]


def site_canvas(title: str, y_label: str) -> Any:
    plot = canvas(title, "Site", y_label)
    whole_ticks(plot.xaxis)
    return plot


def square_canvas(title: str, x_label: str, y_label: str) -> Any:
    """A figure whose axes have one scale, whatever its shape. `hold_square` says what it must show."""
    x_range, y_range = DataRange1d(range_padding=0), DataRange1d(range_padding=0)
    plot = canvas(title, x_label, y_label, x_range, y_range, match_aspect=True)
    corners = plot.scatter("x", "y", source=ColumnDataSource({"x": [-1, 1], "y": [-1, 1]}), alpha=0)
    x_range.renderers = y_range.renderers = [corners]
    plot.xgrid[0].update(visible=True, grid_line_color=theme.GRID)
    plot.axis.ticker = BasicTicker(desired_num_ticks=4)
    return plot


def hold_square(plot: Any, x: float, y: float, half_width: float) -> None:
    sides = np.array([-half_width, half_width])
    put(plot.x_range.renderers[0].data_source, x=x + sides, y=y + sides)


def whole_ticks(axis: Any) -> None:
    axis.ticker = AdaptiveTicker(min_interval=1, desired_num_ticks=6)


def span_sites(axis_range: Range1d, size: int, first: int = 0) -> None:
    axis_range.update(start=first - 0.5, end=first + size - 0.5)


def legend(plot: Any, entries: dict[str, Any], columns: int | None = None) -> Legend:
    """A key under the title. Clicking an entry hides what it names."""
    key = Legend(
        items=[
            LegendItem(label=label, renderers=each if isinstance(each, list) else [each])
            for label, each in entries.items()
        ],
        orientation="horizontal",
        ncols=columns or "auto",
        location="top_left",
        click_policy="hide",
        background_fill_alpha=0,
        inactive_fill_color=theme.SURFACE,
        border_line_color=None,
        margin=0,
        padding=0,
        spacing=5,
        label_standoff=3,
        label_height=12,
        glyph_width=16,
        glyph_height=12,
        **_text("label_", 11),
    )
    plot.add_layout(key, "above")
    return key


def hover(plot: Any, renderers: Sequence[Any], rows: dict[str, str], mode: str = "mouse") -> None:
    plot.add_tools(HoverTool(renderers=list(renderers), tooltips=list(rows.items()), mode=mode))


def rule(plot: Any, dimension: str, location: float | None = 0, colour: str = theme.FAINT, **style: Any) -> Span:
    """A line right across the plot: `dimension` is "width" for a level one, "height" for an upright one."""
    line = Span(dimension=dimension, location=location, line_color=colour, **style)
    plot.add_layout(line)
    return line


def hint(plot: Any, words: str, place: Any = "center") -> Label:
    """Words in a plot that has nothing to show yet, or that lacks a part."""
    node = Node(target="frame", symbol=place)
    label = Label(x=node, y=node, text=words, anchor=place, **_text("", 12))
    plot.add_layout(label)
    return label


def by_category(column: str, palette: str) -> Any:
    """A colour for each row, from its index into one of the theme's `categories`."""
    colours = theme.palette(palette)
    return field(column, LinearColorMapper(name=palette, palette=colours, low=-0.5, high=len(colours) - 0.5))


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in columns})


def nowhere() -> ColumnDataSource:
    """For a mark that is only in the key."""
    return ColumnDataSource({"x": [np.nan], "y": [np.nan]})


def put(target: ColumnDataSource, **columns: Any) -> None:
    """Replace a source's data, in single precision. Nothing is sent, or repainted, if it is the same."""
    data = {name: values if isinstance(values, list) else compact(values) for name, values in columns.items()}
    if not all(_same(target.data.get(name), values) for name, values in data.items()):
        parcel.replace_data(target, data)


def compact(values: ArrayLike) -> np.ndarray:
    return np.minimum(np.maximum(values, -_LARGEST), _LARGEST).astype(np.float32, order="C")


def _same(old: Any, new: Any) -> bool:
    if isinstance(new, list):
        return isinstance(old, list) and len(old) == len(new) and all(map(np.array_equal, old, new))
    return isinstance(old, np.ndarray) and old.tobytes() == new.tobytes()


def as_one_line(rows: ArrayLike) -> np.ndarray:
    """Many lines as one, with NaN between them: far cheaper to send and to draw."""
    rows = np.asarray(rows, dtype=float)
    # Never empty, because the key draws nothing for a line without data.
    line = np.full((len(rows), rows.shape[1] + 1) if len(rows) else (1, 1), np.nan)
    line[: len(rows), :-1] = rows if len(rows) else 0
    return line.ravel()


def largest(*arrays: ArrayLike) -> float:
    """The greatest magnitude, ignoring NaN."""
    return min(_LARGEST, max(float(np.fmax.reduce(np.abs(np.ravel(each).astype(float)), initial=0)) for each in arrays))


def typical(*arrays: ArrayLike, share: float = 0.98) -> float:
    """The magnitude below which most values lie: a scale that a few extremes do not spoil."""
    known = (np.abs(each)[np.isfinite(each)] for each in arrays)
    ranks = [(each, round(share * (each.size - 1))) for each in known if each.size]
    return min(_LARGEST, max((float(np.partition(each, rank)[rank]) for each, rank in ranks), default=0.0))


def steady_limit(current: float, needed: float, least: float = 1e-9) -> float:
    """A round limit for `needed`. It stays as it is until the data outgrow it, or shrink well below it."""
    if needed == 0 and current > least:
        return current
    needed = max(needed, least)
    if current / 2.5 <= needed <= current:
        return current
    decade = 10.0 ** math.floor(math.log10(1.15 * needed))
    return next(step * decade for step in _NICE if step * decade >= 1.15 * needed * (1 - 1e-9))


def fit_positive(axis_range: Range1d, *arrays: ArrayLike) -> None:
    axis_range.update(start=0, end=steady_limit(axis_range.end, largest(*arrays)))


def fit_symmetric(axis_range: Range1d, *arrays: ArrayLike, least: float = 1e-9) -> None:
    limit = steady_limit(axis_range.end, largest(*arrays), least)
    axis_range.update(start=-limit, end=limit)


def fit_around(axis_range: Range1d, *arrays: ArrayLike) -> None:
    """Just around the finite values, for a plot that settles rather than plays."""
    values = np.concatenate([np.ravel(each) for each in arrays]).astype(float)
    values = values[np.isfinite(values)]
    if len(values):
        room = 0.08 * np.ptp(values) or 0.05 * abs(values[0]) or 0.01
        axis_range.update(start=float(values.min() - room), end=float(values.max() + room))


class HeatMap:
    """An image with its colour bar. A diverging one is centred on zero."""

    def __init__(
        self, plot: Any, kind: str, tooltips: dict[str, str] | None, share: float = 0.995, bar: bool = True
    ) -> None:
        """The colours span this `share` of the values; the rest take the end colours, as the bar then says."""
        self._share, self._ends = share, ((0.0, 0.0), False, False)
        self._mapper = LinearColorMapper(name=kind, palette=theme.palette(kind), low=0, high=1, nan_color=theme.SURFACE)
        self._source = source("image", "x", "y", "dw", "dh")
        self.renderer = plot.image("image", "x", "y", "dw", "dh", source=self._source, color_mapper=self._mapper)
        plot.ygrid.visible, plot.min_border_right = False, theme.BAR_ROOM * bar
        self._bar = ColorBar(
            color_mapper=self._mapper,
            ticker=FixedTicker(),
            width=8,
            padding=4,
            margin=0,
            background_fill_alpha=0,
            major_tick_line_color=None,
            **_text("major_label_", 11),
        )
        if bar:
            plot.add_layout(self._bar, "right")
        if tooltips:
            hover(plot, [self.renderer], tooltips)

    def recolour(self, kind: str) -> None:
        """Take another of the theme's palettes, in the theme that is showing."""
        dark = tuple(self._mapper.palette) == theme.palette(self._mapper.name, True)
        self._mapper.update(name=kind, palette=theme.palette(kind, dark))

    def show(self, visible: bool) -> None:
        self.renderer.visible = self._bar.visible = visible

    def update(
        self,
        values: np.ndarray,
        x: float,
        y: float,
        step: tuple[float, float] = (1, 1),
        limits: tuple[float, float] | None = None,
    ) -> None:
        """`values` (row, column), with the first cell centred on (x, y). `limits` fix the colours' ends."""
        rows, columns = values.shape
        put(
            self._source,
            image=[compact(values)],
            x=[x - step[0] / 2],
            y=[y - step[1] / 2],
            dw=[columns * step[0]],
            dh=[rows * step[1]],
        )
        if limits is None:
            high = steady_limit(self._mapper.high, typical(values, share=self._share))
            limits = (-high if self._mapper.name in ("diverging", "impact") else 0, high)
        self._label_the_bar(values, *limits)

    def _label_the_bar(self, values: np.ndarray, low: float, high: float) -> None:
        """An end that the values pass is marked ≤ or ≥; and stays so, since a mark that came and went would flicker."""
        room, (earlier, below, above) = 1e-6 * (high - low), self._ends
        is_same = earlier == (low, high)
        below = (is_same and below) or bool((values < low - room).any())
        above = (is_same and above) or bool((values > high + room).any())
        if self._ends != ((low, high), below, above):
            self._ends, ticks = ((low, high), below, above), [low, (low + high) / 2, high]
            words = [re.sub(r"e\+?(-?)0?", r"e\1", f"{float(f'{tick:.3g}'):z.5g}").replace("-", "−") for tick in ticks]
            words[0], words[2] = "≤" * below + words[0], "≥" * above + words[2]
            self._mapper.update(low=low, high=high)
            self._bar.ticker.ticks, self._bar.major_label_overrides = ticks, dict(zip(ticks, words, strict=True))


class SiteBands:
    """Upright bands behind a plot, over a set of sites."""

    def __init__(self, plot: Any, colour: str, alpha: float, **style: Any) -> None:
        self._source = source("left", "right")
        look = {"fill_color": colour, "fill_alpha": alpha, "line_color": None, "hatch_color": colour, **style}
        self.renderer = plot.vstrip("left", "right", source=self._source, **look)

    def update(self, mask: ArrayLike, first: int = 0) -> None:
        edges = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(mask, dtype=int), [0]]))) + first - 0.5
        put(self._source, left=edges[::2], right=edges[1::2])


class SiteMarkers:
    """A row of squares along a plot's lower edge: one for each instrument."""

    def __init__(self, plot: Any) -> None:
        plot.extra_y_ranges = {**plot.extra_y_ranges, "edge": Range1d(0, 1)}
        self._source = source("site")
        look = {"marker": "square", "size": 6, "color": theme.OBSERVATION, "fill_alpha": 0.6, "line_alpha": 0.6}
        self.renderer = plot.scatter("site", 0.02, source=self._source, y_range_name="edge", **look)

    def update(self, sites: ArrayLike) -> None:
        put(self._source, site=sites)


def inside(plot: Any, event: Any) -> bool:
    """Bokeh also reports clicks on the axes and the legend."""
    spans = ((plot.x_range, event.x), (plot.y_range, event.y))
    return all(at is not None and not (at < axis.start or at > axis.end) for axis, at in spans)


def on_click(plot: Any, handler: Callable[[float, float], object], cursor: str = "pointer") -> None:
    for kind in (events.Tap, events.DoubleTap):  # Bokeh calls any quick second click a double one, however far off.
        plot.on_event(kind, lambda event: inside(plot, event) and handler(event.x, event.y))
    _set_cursor(plot, cursor)


def on_drag(plot: Any, begin: Callable[[float, float], Callable[[float, float], object]], cursor: str) -> None:
    """`begin(x, y)` is told where a drag starts, and returns what to call with each position along it."""
    dragging: list[Callable[[float, float], object]] = []

    def start(event: Any) -> None:
        dragging[:] = [begin(event.x, event.y)] if inside(plot, event) else []

    def move(event: Any) -> None:
        for follow in dragging:
            if event.x is not None and event.y is not None:
                follow(event.x, event.y)

    plot.on_event(events.PanStart, start)
    plot.on_event(events.Pan, move)
    plot.on_event(events.PanEnd, move)
    _set_cursor(plot, cursor)
    plot.stylesheets = [*plot.stylesheets, ":host { --draggable: yes; }"]  # A finger that rests on it then drags.


def _set_cursor(plot: Any, cursor: str) -> None:
    plot.stylesheets = [*plot.stylesheets, f".bk-Canvas {{ cursor: {cursor}; }}"]
