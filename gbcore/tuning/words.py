"""Results that show themselves as a few sentences."""

from collections.abc import Sequence
from html import escape
from textwrap import fill


class Worded:
    """Mixin that shows ``sentences``, and below them the text that ``_code`` returns."""

    @property
    def sentences(self) -> list[str]:
        """The result in words."""
        raise NotImplementedError

    def _code(self) -> str:
        return ""

    def __repr__(self) -> str:
        text = "\n".join(fill(sentence, 100) for sentence in self.sentences)
        return f"{text}\n\n{self._code()}".rstrip()

    def _repr_html_(self) -> str:
        # The two classes and the spans keep MathJax away from dollar signs in channel names.
        text = escape(" ".join(self.sentences)).replace("$", "<span>$</span>")
        code = f"<pre>{escape(self._code())}</pre>" if self._code() else ""
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{code}</div>'


def listed(parts: Sequence[str]) -> str:
    """Join parts as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
