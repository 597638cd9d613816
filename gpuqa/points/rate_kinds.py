"""The three ways to tell an encoder how hard to compress."""

from enum import IntEnum


class RateKind(IntEnum):
    """What a point's rate is. The store holds these numbers."""

    BITRATE = 0
    QUALITY = 1
    QP = 2

    @property
    def key(self) -> str:
        """In an experiment's file."""
        return ("bitrates", "qualities", "qps")[self]

    @property
    def column(self) -> str:
        return ("target_kbps", "constant_quality", "qp")[self]

    @property
    def placeholder(self) -> str:
        return self.name.lower()
