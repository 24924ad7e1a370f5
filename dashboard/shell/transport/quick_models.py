"""Making, searching and serializing Bokeh's models, without the work that Bokeh repeats for every one of them.

A page has some four hundred, and this work was most of its cost. A test checks that the documents come out the same.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.core.property.singletons import Intrinsic, Undefined
from bokeh.core.property.wrappers import PropertyValueContainer
from bokeh.model import util
from bokeh.models import GlyphRenderer
from bokeh.plotting import _decorators, _renderer
from bokeh.util import callback_manager

_PLAIN = frozenset({type(None), bool, int, float, str})
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 20_000, 200
_SET, _GET_DEFAULT = PropertyDescriptor.__set__, PropertyDescriptor._get_default
_WITH_VALUES = HasProps.properties_with_values
_defaults: dict[tuple[type, str], Any] = {}
_prepared: dict[tuple[PropertyDescriptor, type, Any], Any] = {}
_made_at_once: dict[type, list[PropertyDescriptor]] = {}


@cache
def install() -> None:
    HasProps.__init__, HasProps.properties_with_values = _init, _properties_with_values
    HasProps.themed_values = lambda self: self.__dict__.get("__themed_values__")
    overridden: Any = cache(HasProps._overridden_defaults.__func__)
    HasProps._overridden_defaults = classmethod(overridden)
    PropertyDescriptor.__set__, PropertyDescriptor._get_default = _set, _get_default
    util.visit_immediate_value_references = _visit_references
    _decorators.create_renderer = _create_renderer
    callback_manager._check_callback = lambda *arguments, **options: None  # It inspects each callback's signature.


def without_spare_glyphs(plot: Any) -> None:
    """Bokeh copies each glyph for selecting and muting, which no plot here does. That is a third of all models."""
    plot._has_no_spare_glyphs = True


def _create_renderer(kind: Any, plot: Any, **options: Any) -> Any:
    if "_has_no_spare_glyphs" not in vars(plot) or "source" not in options:
        return _renderer.create_renderer(kind, plot, **options)
    of_the_renderer = _renderer._pop_renderer_args(options)
    visuals = _renderer.pop_visuals(kind, options)
    made = GlyphRenderer(glyph=_renderer.make_glyph(kind, options, visuals), nonselection_glyph=None, **of_the_renderer)
    plot.renderers.append(made)
    return made


def _init(self: Any, **properties: Any) -> None:
    """An empty list or dict is made only when it is asked for."""
    super(HasProps, self).__init__()
    self.__dict__.update(_property_values={}, _unstable_default_values={}, _unstable_themed_values={})
    for name, value in properties.items():
        if value is not Undefined and value is not Intrinsic:
            setattr(self, name, value)
    if (wanted := _made_at_once.get(type(self))) is None:
        unstable = (each for each in self.descriptors() if isinstance(each, PropertyDescriptor))
        wanted = [each for each in unstable if each.has_unstable_default(self) and not _is_empty(each, type(self))]
        _made_at_once[type(self)] = wanted
    for descriptor in wanted:
        if descriptor.name not in properties:
            descriptor._get(self)
    self.__dict__["_initialized"] = True


def _is_empty(descriptor: PropertyDescriptor, kind: type) -> bool:
    default = descriptor.class_default(kind)
    return isinstance(default, PropertyValueContainer) and not default


def _get_default(self: PropertyDescriptor, model: Any) -> Any:
    if model.__dict__.get("__themed_values__"):
        return _GET_DEFAULT(self, model)
    if (default := _defaults.get((type(model), self.name), _defaults)) is _defaults:
        default = _GET_DEFAULT(self, model)
        if type(default) in _PLAIN and not self.has_unstable_default(model):
            _defaults[type(model), self.name] = default
    return default


def _set(self: PropertyDescriptor, model: Any, value: Any, *, setter: Any = None) -> None:
    """A plain value that has passed a property's checks once is not checked again."""
    kind, declared = type(value), self.property
    if kind not in _PLAIN or declared.assertions or declared.readonly or "_property_values" not in model.__dict__:
        _SET(self, model, value, setter=setter)
        return
    if (prepared := _prepared.get((self, kind, value), _prepared)) is _prepared:
        prepared = declared.prepare_value(model, self.name, value)
        if type(prepared) in _PLAIN and (kind is not str or len(value) <= _LONGEST_REMEMBERED):
            if len(_prepared) > _MOST_REMEMBERED:
                _prepared.clear()
            _prepared[self, kind, value] = prepared
    old = self._get(model)
    if type(old) not in _PLAIN or model.__dict__.get("_document") or model.__dict__.get("_callbacks"):
        self._set(model, old, prepared, setter=setter)
    elif old != prepared:  # No one is listening.
        self._set_value(model, prepared)


def _properties_with_values(self: Any, *, include_defaults: bool = True, include_undefined: bool = False) -> Any:
    if include_defaults or include_undefined or self.themed_values():
        return _WITH_VALUES(self, include_defaults=include_defaults, include_undefined=include_undefined)
    given, made, found = self._property_values, self._unstable_default_values, {}
    for name, descriptor in _serialized(self.__class__):
        if name in given or name in made:
            value = descriptor.get_value(self)
            if name in given or not isinstance(value, PropertyValueContainer):
                found[name] = value
    return found


@cache
def _serialized(kind: Any) -> list[tuple[str, PropertyDescriptor]]:
    return [(each.name, each) for each in kind.descriptors() if each.serialized]


def _visit_references(value: Any, visitor: Callable[[Any], None]) -> None:
    """Only a value that was given, or made for this model, can hold another model."""
    held: Iterable[Any] = [value]
    if isinstance(value, HasProps):
        linking = value.properties_with_refs()
        stores = (value._property_values, value._unstable_default_values, value._unstable_themed_values)
        held = [each for store in stores for name, each in store.items() if name in linking]
    for each in held:
        if type(each) not in _PLAIN:
            util.visit_value_and_its_immediate_references(each, visitor)
