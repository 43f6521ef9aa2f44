"""A facilitator's keys and evaluator for the campaigns of `folds`, and what wallets send to it."""

from themis_client.crypto.sealing import SealingKey
from themis_client.protocol.summaries import Summary
from themis_client.roles.operator.intake.evaluation import Evaluator, FoldKeys

SEALING_KEY = SealingKey(bytes(range(32)))


def fold_keys(t):
    public = t.statement, t.encrypted_prices
    return FoldKeys(*public, t.prices, t.blinding, t.price_secret, SEALING_KEY)


def evaluator(t):
    return Evaluator(t.statement.claim, t.ticket_key, t.prices, t.blinding, fold_keys(t))


def sealed(made, shift=None, key=SEALING_KEY):
    shift = made.shift if shift is None else shift
    return Summary.seal(made.head, made.responses, shift, key.public).to_bytes()


def payload(made, **lies):
    """The direct claim, about which the options lie, and the summary."""
    return made.direct(**lies).to_bytes(), sealed(made)
