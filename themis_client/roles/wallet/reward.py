"""An accepted claim's reward, recovered from the seed and the chain alone."""

from functools import cached_property

from themis_client.chain.records import Event
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import ORDER, G, Point
from themis_client.crypto.generators import commit
from themis_client.proofs import decryption, payment
from themis_client.protocol.messages import Envelope, Kind, Release, Withdrawal
from themis_client.protocol.notes import Note
from themis_client.protocol.statements import domain_of, reward_statement
from themis_client.roles.wallet.keys import PayoutKeys


def logged_claim(campaign: Campaign, payout: str) -> Event:
    """For an address that the state shows to have claimed."""
    (event,) = campaign.counted_events(campaign.policy, "ClaimAccepted", 1, payout=payout)
    return event


class Reward:
    """`likely_salt` saves a search of the logs if it turns out to be the accepted claim's."""

    def __init__(self, campaign: Campaign, keys: PayoutKeys, likely_salt: bytes | None) -> None:
        self._campaign, self._keys = campaign, keys
        self._statement = reward_statement(campaign, keys.address, campaign.policy)
        if likely_salt is None or G * keys.claim_key(likely_salt) != self._statement.aggregate.key:
            likely_salt = logged_claim(campaign, keys.address).args["salt"]
        self.salt = likely_salt

    @cached_property
    def units(self) -> int:
        """v."""
        key, bound = self._keys.claim_key(self.salt), self._campaign.reward_threshold
        return self._statement.aggregate.decrypt(key, bound)

    def payment_request(self) -> Envelope:
        secrets = self._keys.claim_key(self.salt), self.units, self._keys.note_blinding(self.salt)
        proof = payment.prove(self._statement, self._commitment(), *secrets)
        request = payment.sign(self._statement, proof, self._keys.signer)
        return self._envelope(Kind.PAYMENT_REQUEST, request.to_bytes())

    def release(self) -> Envelope:
        return self._envelope(
            Kind.RELEASE, Release(self._keys.address, self._commitment()).to_bytes()
        )

    def complaint(self) -> Envelope:
        s = reward_statement(self._campaign, self._keys.address, self._campaign.fund)
        key = self._keys.claim_key(self.salt)
        complaint = decryption.complain(s, self.units, key, self._keys.signer)
        return self._envelope(Kind.COMPLAINT, complaint.to_bytes())

    def withdrawal(self, recipient: str) -> Envelope:
        signed = Withdrawal.sign(domain_of(self._campaign.fund), self._keys.signer, recipient)
        return self._envelope(Kind.WITHDRAWAL, signed.to_bytes())

    def open_note(self, note_id: int, commitment: Point, rate: int) -> Note | None:
        """The minted note, if it is rate·W."""
        value, blinding = rate * self.units, rate * self._keys.note_blinding(self.salt) % ORDER
        if commit(value, blinding) != commitment:
            return None
        return Note(note_id, value, blinding, self._keys.secret)

    def _commitment(self) -> Point:
        return commit(self.units, self._keys.note_blinding(self.salt))

    def _envelope(self, kind: Kind, payload: bytes) -> Envelope:
        return Envelope.to(self._campaign.domain, kind, payload)
