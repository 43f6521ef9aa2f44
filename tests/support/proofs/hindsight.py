"""What a forger would like to know in advance: the challenges, and the contracts' weights."""

import contextlib
from unittest import mock

from support.proofs.tampering import spots
from themis_client.crypto.curve import ORDER
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Transcript


@contextlib.contextmanager
def unhashed(forged, original):
    """A verifier whose challenges do not notice the values in which two cases differ."""
    absorb = Transcript.absorb
    pairs = [(at.read(forged), at.read(original)) for at in spots(original)]
    changes = [(new, old) for new, old in pairs if new != old]

    def blind(transcript, *items):
        message = pack(*items)
        for new, old in changes:
            message = message.replace(new, old)
        return absorb(transcript, message)

    with mock.patch.object(Transcript, "absorb", blind):
        yield


def _calls(frame):
    yield frame
    for child in frame.get("calls", []):
        yield from _calls(child)


def multiplications(both, case):
    """The point and the scalar of each call of the multiplication precompile."""
    request = both.call(case).to_request(gas=16_000_000)
    trace = both.chain.rpc.request("debug_traceCall", request, "latest", {"tracer": "callTracer"})
    calls = [call for call in _calls(trace) if int(call.get("to", "0"), 16) == 7]
    return [(bytes.fromhex(call["input"][2:-64]), int(call["input"][-64:], 16)) for call in calls]


def weights(both, case):
    """The batch's 128-bit weights, by which it subtracts the announcements."""
    negated = [ORDER - scalar for _, scalar in multiplications(both, case)]
    return [weight for weight in negated if 2**64 < weight < 2**128]
