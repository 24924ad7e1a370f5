"""Styles, scripts, the logo and the presets."""

from functools import cache
from importlib.resources import files


@cache
def read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def exists(name: str) -> bool:
    return files(__name__).joinpath(name).is_file()


def read_bytes(name: str) -> bytes:
    return files(__name__).joinpath(name).read_bytes()
