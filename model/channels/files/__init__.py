"""The registry of channel files. A new format is a file in this folder and an entry in FORMATS."""

import re
from pathlib import Path

from fadeforge.model.channels.files import named_arrays, nist_qd, touchstone
from fadeforge.model.channels.files.contents import ChannelFormat, Contents, FileRequest
from fadeforge.model.support.errors import InputError
from fadeforge.model.support.validation import BadKey, reading

FORMATS = (named_arrays.FORMAT, touchstone.FORMAT, nist_qd.FORMAT)

_HEAD_BYTES = 1 << 16  # analysers write long comments before anything that tells
_TO_TOUCHSTONE = "Export it as Touchstone."
# Known and not read: how each starts, and what to do.
_REFUSED = (
    (rb"\x89HDF", "plain HDF5", "Save its arrays with numpy.savez, or in MATLAB with save."),
    (rb"\x80[\2-\5]", "a Python pickle, which is never loaded", "Save it with numpy.savez."),
    (rb"# Created by Octave", "Octave's text format", "Save it with the option -v7."),
    (rb"(?ms).*^CITIFILE", "a CITIfile", _TO_TOUCHSTONE),
    (rb"(?ms).*^BEGIN CH\d+_DATA", "a network analyser's CSV trace", _TO_TOUCHSTONE),
    (rb"(?ims).*^[ \t]*BEGIN[ \t]+\w", "an MDIF file", _TO_TOUCHSTONE),
    (rb"# *(<Transmitter|Receiver Set)", "Wireless InSite's p2m", "Convert it with DeepMIMO."),
)


def read_channel(request: FileRequest) -> Contents:
    """Errors that are in no other key are put down to `arrays`, or to `file` and name the file."""
    path, arrays = request.keys.file, request.keys.arrays
    if path is None:
        with reading("arrays"):
            return named_arrays.contents_of(named_arrays.from_lists(arrays), request)
    if arrays is not None:
        raise BadKey("arrays", "it stands in place of `file`. Keep one of them.")
    try:
        return _format_of(path).read(path, request)
    except BadKey:
        raise
    except InputError as error:
        problem = str(error).removeprefix(f"{path}: ")
        raise BadKey("file", f"{path}: {problem}") from None


def has_channel_extension(name: str) -> bool:
    return _by_extension(Path(name)) is not None


def _by_extension(path: Path) -> ChannelFormat | None:
    suffix = path.suffix[1:].lower()
    return next((each for each in FORMATS if re.fullmatch(each.extensions, suffix)), None)


def _format_of(path: Path) -> ChannelFormat:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {reason}. Check the file's name.") from None
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "ignore").encode("ascii", "ignore")
    head = head.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    if named_arrays.FORMAT.recognises(head):  # binary, so no pattern for text may be tried on it
        return named_arrays.FORMAT
    for pattern, name, fix in _REFUSED:
        if re.match(pattern, head):
            raise InputError(f"is {name}, and is not read. {fix}")
    found = next((each for each in FORMATS if each.recognises(head)), None) or _by_extension(path)
    if found is None:
        raise InputError(
            "is not a NumPy, MATLAB, Touchstone or NIST Q-D file. A table of delays and powers "
            "goes in `paths`, and one of frequency, gain and phase in `response`."
        )
    return found
