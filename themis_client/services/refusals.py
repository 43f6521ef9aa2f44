"""What services and their clients agree on: size limits, and how errors travel."""

import re

from themis_client import errors
from themis_client.common.nesting import load_json
from themis_client.errors import RevertError, ServiceError, ThemisError
from themis_client.protocol.messages import TooLargeError

# What one transaction holds, in hexadecimal, and the fields around it.
MAX_MESSAGE_BYTES = 2 * 131_072 + 1_024
MAX_TICKET_REQUEST_BYTES = 65_536
MAX_CREDENTIAL_CHARACTERS = 8_192
_MAX_ERROR_CHARACTERS = 600
_TOO_LARGE = 413

# The errors that are about the request, subclasses first. Any other is about the service itself,
# and its text, which can name a node or a file, stays there.
_STATUSES: dict[type[ThemisError], int] = {
    errors.DecodeError: 400,
    errors.InputError: 400,
    errors.IdentityError: 403,
    errors.UntrustedError: 404,
    errors.LimitError: 429,
    errors.MissingLogsError: 425,
    errors.NotYetError: 425,
    errors.StateError: 409,
    errors.RevertError: 409,
    errors.ProofError: 422,
    errors.PendingError: 503,
}


def refusal(kind: type[ThemisError], message: str, revert: str = "") -> dict[str, str]:
    return {"error": kind.__name__, "message": message, "revert": revert}


def encode_error(error: Exception) -> tuple[int, dict[str, str]]:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status, refusal(kind, str(error), getattr(error, "name", ""))
    return 503, refusal(ServiceError, "The service cannot take the request now. Try again later.")


def decode_error(status: int, body: bytes) -> ThemisError:
    try:
        document = load_json(body)
        name, message, revert = (_tidy(document[key]) for key in ("error", "message", "revert"))
    except (LookupError, RecursionError, TypeError, ValueError):
        # A proxy in front of the service has its own way to give a reason.
        text = " ".join(re.sub(r"<[^<>]*>", " ", body.decode(errors="replace")).split())
        reason = f" ({_tidy(text)})" if text else ""
        if status == _TOO_LARGE:
            return TooLargeError(
                f"The service's proxy refuses so large a request (HTTP {status}). Its operator "
                "must raise the proxy's body limit."
            )
        remedy = (
            "Redirects are not followed: use its final URL" if status < 400 else "Check its URL"
        )
        return ServiceError(f"The service answered HTTP {status}{reason}. {remedy}.")
    if status == _TOO_LARGE:
        return TooLargeError(message)
    kind = next((kind for kind in _STATUSES if kind.__name__ == name), ServiceError)
    return RevertError(message, revert) if kind is RevertError else kind(message)


def _tidy(text: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(text)[:_MAX_ERROR_CHARACTERS])
