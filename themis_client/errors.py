"""The one exception tree. Messages name the cause and the remedy, and never hold a secret."""


class ThemisError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(ThemisError):
    """A file, argument or setting is wrong."""


class DecodeError(InputError):
    """Bytes are not a valid encoding of the message, point or scalar that was expected."""


class ProofError(ThemisError):
    """A proof, signature, ticket or commitment does not verify."""


class UntrustedError(ThemisError):
    """A campaign fails the checks that a wallet or an advertiser makes before it takes part."""


class StateError(ThemisError):
    """The request is valid, but not in the present state of the campaign or the wallet."""


class NotYetError(StateError):
    """The request cannot succeed yet. The same call can be repeated later."""


class LimitError(NotYetError):
    """A relay has spent its budget for such messages. The same call can be repeated later."""


class StorageError(ThemisError):
    """A database or key file cannot be opened, read or written."""


class MissingWalletError(StorageError):
    """The database is not there, or holds no wallet of that name."""


class ServiceError(ThemisError):
    """A facilitator or issuer service is unreachable or refused the request."""


class ChainError(ThemisError):
    """The node is unreachable, or did not accept or mine a transaction."""


class PendingError(ChainError):
    """A transaction has no outcome yet. Repeating the call follows it, and sends no second one."""

    def __init__(self, message: str, tx_hash: bytes = b"") -> None:
        super().__init__(message)
        self.tx_hash = tx_hash


class MissingLogsError(NotYetError, ChainError):
    """The chain's state shows that there are more logs than the node gives: it lags, or prunes."""


class RevertError(ChainError):
    """A contract refused a call. `name` is its custom error and `arguments` its values."""

    def __init__(self, message: str, name: str = "", arguments: tuple[object, ...] = ()) -> None:
        super().__init__(message)
        self.name = name
        self.arguments = arguments


class IdentityError(ThemisError):
    """An issuer cannot tell that a request comes from a verified person."""
