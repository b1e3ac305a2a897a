"""The one family of errors. Each says what it does to the quality of the tags that it touches."""

from bridge.model.quality import Quality


class BridgeError(Exception):
    """Something expected went wrong. The message is for the user and names the cause."""

    quality = Quality.BAD_REPLY


class StartError(BridgeError):
    """A command cannot begin, as when a listening port is in use. It exits with 2."""


class NoReply(BridgeError):
    """The instrument did not answer."""

    quality = Quality.NO_COMMUNICATION


class PortDown(NoReply):
    """The port is not open."""


class BadReply(BridgeError):
    """What came back is damaged or makes no sense."""


class InvalidValue(BridgeError):
    """A value or argument was refused before any byte was sent."""

    quality = Quality.CONFIGURATION


class WrongType(InvalidValue):
    """The value is not of the tag's or argument's type."""


class Refused(BridgeError):
    """The instrument is alive and answered with an error.

    From a read, the tags asked for take `quality` and are not asked for again within `retry_after` seconds.
    """

    def __init__(
        self, message: str, quality: Quality = Quality.DEVICE_FAILURE, retry_after: float = 0.0
    ) -> None:
        super().__init__(message)
        self.quality = quality
        self.retry_after = retry_after


class Unsupported(Refused):
    """The instrument lacks the command, or is not what the mapping describes."""

    def __init__(self, message: str) -> None:
        super().__init__(message, Quality.CONFIGURATION, retry_after=300.0)
