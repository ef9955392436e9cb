"""What a caller says of a file's form, and which remedies a message may therefore offer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Form:
    """`offered` are the keywords that the user's call takes. `call` names it, if it may not be the one made."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    hidden: bool | None = None
    offered: frozenset[str] = frozenset()
    call: str = ""

    def remedy(self, argument: str, otherwise: str, purpose: str = "") -> str:
        """Advice to pass an argument such as "sheet=" if the call takes it, or else to do `otherwise`."""
        if argument.partition("=")[0] not in self.offered:
            return otherwise
        if self.call:
            return f"{otherwise}, or read it with {self.call} and pass {argument}{purpose}"
        return f"pass {argument}{purpose}"
