"""Text to folded text, a block at a time: plainly, or through the passes of the text forms.

    markup -> folding -> sifting -> words

Each pass holds back what the next bytes may change, so no cut can change the result.
"""

from stream_dedup.sketch.compiled import Bytes, inlined, routine
from stream_dedup.sketch.folding import fold, release
from stream_dedup.sketch.form_layout import FORM_BLOCK
from stream_dedup.sketch.intrinsics import copy_bytes, view_bytes
from stream_dedup.sketch.markup import strip_markup
from stream_dedup.sketch.sifting import settled_length, sift
from stream_dedup.sketch.words import count_words, write_words
from stream_dedup.sketch.workspace import BLOCK, Workspace


@routine
def _close(work: Workspace, length: int) -> int:
    """Write the held characters after `length` folded bytes, and end the last token."""
    length = release(work, length, work.held)
    work.folded[length] = 0
    return length + 1


@routine
def _read_with_forms(work: Workspace, text: Bytes, is_last: bool) -> int:
    """`text` holds whole characters. Returns the folded length."""
    forms = work.forms
    if forms.markup:
        text = view_bytes(forms.unmarked, 0, strip_markup(work, text, is_last))
    length = fold(work, text, 0, len(text))[0]
    sifted = sift(work, _close(work, length) if is_last else length)
    in_word = forms.state.long_word != 0
    read, length = write_words(work, settled_length(forms, sifted))
    forms.state.sifted_held = sifted - read
    copy_bytes(forms.sifted, 0, forms.sifted, read, sifted - read)
    count_words(work, length, in_word)
    return length


@inlined
def read_block(work: Workspace, text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Fold some of the text into `work.folded`. Returns its length, and where reading stopped."""
    if not work.forms.wanted:
        return fold(work, view_bytes(text, 0, len(text)), at, min(at + BLOCK, end))
    stop = min(at + FORM_BLOCK, end)
    while stop < end and text[stop] & 0xC0 == 0x80:
        stop += 1
    return _read_with_forms(work, view_bytes(text, at, stop - at), False), stop


@inlined
def read_rest(work: Workspace) -> int:
    """Fold what was held back, as at the end of the text. Returns its length."""
    if work.forms.wanted:
        return _read_with_forms(work, view_bytes(work.folded, 0, 0), True)
    return _close(work, 0)
