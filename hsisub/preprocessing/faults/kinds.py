"""The flags of the quality image."""

from enum import IntFlag


class Quality(IntFlag):
    """Why a pixel is not used. A sound pixel has 0, and any other exactly one of these."""

    NO_DATA = 1
    MASKED = 2
    FLAG = 4
    SPIKE = 8
    CLIPPED = 16
    DEAD_ELEMENT = 32
    BROKEN_LINE = 64
    SHIFTED = 128

    @property
    def label(self) -> str:
        """The name in `Analysis.faults` and in ``flag_meanings``."""
        return str(self.name).lower()
