"""The frames that a browser recorded, as an animated GIF, which any slide can hold."""

import io
import struct
from collections.abc import Iterator

from assimilab.engine import InputError
from assimilab.engine.core.interruption import check_cancelled

MAX_FRAMES, MAX_SIDE = 100, 1280
_HEAD = struct.Struct(">II")
"""Before each PNG: its length, and the milliseconds for which it was shown."""


def as_gif(recording: bytes) -> bytes:
    from PIL import Image

    frames, durations, palette = list[Image.Image](), [], None
    try:
        for picture, milliseconds in _pieces(recording):
            check_cancelled()
            with Image.open(io.BytesIO(picture), formats=["PNG"]) as frame:
                if max(frame.size) > MAX_SIDE or len(frames) == MAX_FRAMES:
                    raise ValueError
                # One palette for all, so that what stands still does not flicker, and takes no room.
                palette = palette or frame.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
                frames.append(frame.convert("RGB").quantize(palette=palette, dither=Image.Dither.NONE))
            durations.append(min(max(milliseconds, 40), 2000))
        film = io.BytesIO()
        frames[0].save(film, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0, optimize=False)
    except (OSError, ValueError, IndexError, struct.error, Image.DecompressionBombError):
        raise InputError("The recording did not arrive whole; try again.") from None
    return film.getvalue()


def _pieces(recording: bytes) -> Iterator[tuple[bytes, int]]:
    start = 0
    while start < len(recording):
        length, milliseconds = _HEAD.unpack_from(recording, start)
        start += _HEAD.size + length
        yield recording[start - length : start], milliseconds
