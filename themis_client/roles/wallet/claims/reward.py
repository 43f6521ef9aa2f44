"""An accepted claim's reward in either lane, recovered from the seed and the chain alone."""

from abc import ABC, abstractmethod
from functools import cached_property

from themis_client.chain.records import Event
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import ORDER, G, Point
from themis_client.crypto.dlog import discrete_logs
from themis_client.crypto.generators import J, commit
from themis_client.errors import NotYetError
from themis_client.proofs import decryption, opening, payment
from themis_client.proofs.payment import RewardStatement
from themis_client.protocol.messages import Envelope, Kind, Release, Withdrawal
from themis_client.protocol.notes import Note
from themis_client.protocol.statements import domain_of, reward_statement
from themis_client.roles.wallet.keys import PayoutKeys


def logged_claim(campaign: Campaign, payout: str) -> Event:
    """For an address that the state shows to have claimed."""
    # A reorganisation can change the lane, and with it the note.
    until = {"to_block": campaign.chain.confirmed_block()} if campaign.folds else {}
    (event,) = campaign.counted_events(
        campaign.policy, campaign.claim_event_names, 1, payout=payout, **until
    )
    return event


class Reward(ABC):
    """An accepted claim's reward, and the messages that get it paid."""

    def __init__(self, campaign: Campaign, keys: PayoutKeys, salt: bytes, blinding: int) -> None:
        self.salt, self._campaign, self._keys, self._blinding = salt, campaign, keys, blinding

    @cached_property
    def units(self) -> int:
        """v."""
        return discrete_logs([self._plain()], self._campaign.reward_threshold)[0]

    @abstractmethod
    def _plain(self) -> Point:
        """v·G."""

    @abstractmethod
    def payment_request(self) -> Envelope: ...

    @abstractmethod
    def complaint(self) -> Envelope: ...

    def release(self) -> Envelope:
        release = Release(self._keys.address, commit(self.units, self._blinding))
        return self._envelope(Kind.RELEASE, release.to_bytes())

    def withdrawal(self, recipient: str) -> Envelope:
        signed = Withdrawal.sign(domain_of(self._campaign.fund), self._keys.signer, recipient)
        return self._envelope(Kind.WITHDRAWAL, signed.to_bytes())

    def open_note(self, note_id: int, commitment: Point, rate: int) -> Note | None:
        """The minted note, if it is rate·W."""
        value, blinding = rate * self.units, rate * self._blinding % ORDER
        if commit(value, blinding) != commitment:
            return None
        return Note(note_id, value, blinding, self._keys.secret)

    def _envelope(self, kind: Kind, payload: bytes) -> Envelope:
        return Envelope.to(self._campaign.domain, kind, payload)


class DirectReward(Reward):
    """The reward of a direct claim.

    It is encrypted in the claim's aggregate.
    """

    def __init__(self, campaign: Campaign, keys: PayoutKeys, salt: bytes) -> None:
        super().__init__(campaign, keys, salt, keys.note_blinding(salt))
        self._claim_key = keys.claim_key(salt)

    @cached_property
    def _statement(self) -> RewardStatement:
        return reward_statement(self._campaign, self._keys.address, self._campaign.policy)

    def is_accepted(self) -> bool:
        """Whether its salt is that of the claim on chain."""
        return G * self._claim_key == self._statement.aggregate.key

    def _plain(self) -> Point:
        return self._statement.aggregate.c_prime - self._statement.aggregate.c * self._claim_key

    def payment_request(self) -> Envelope:
        s, secrets = self._statement, (self.units, self._blinding)
        proof = payment.prove(s, commit(*secrets), self._claim_key, *secrets)
        request = payment.sign(s, proof, self._keys.signer)
        return self._envelope(Kind.PAYMENT_REQUEST, request.to_bytes())

    def complaint(self) -> Envelope:
        s = reward_statement(self._campaign, self._keys.address, self._campaign.fund)
        complaint = decryption.complain(s, self.units, self._claim_key, self._keys.signer)
        return self._envelope(Kind.COMPLAINT, complaint.to_bytes())


class FoldedReward(Reward):
    """The reward of a folded claim.

    Its payment was queued with the claim, as W = v·G + (w + η)·J.
    """

    def __init__(self, campaign: Campaign, keys: PayoutKeys, salt: bytes, note: Point) -> None:
        blinding = (keys.summary_blinding(salt) + keys.summary_shift(salt)) % ORDER
        super().__init__(campaign, keys, salt, blinding)
        self._note = note

    def _plain(self) -> Point:
        return self._note - J * self._blinding

    def payment_request(self) -> Envelope:
        raise NotYetError("The node does not show the folded claim's payment yet. Try again.")

    def complaint(self) -> Envelope:
        c, secrets = self._campaign, (self.units, self._blinding)
        fund, signer = domain_of(c.fund), self._keys.signer
        complaint = opening.complain(fund, c.parameters, self._note, secrets, signer)
        return self._envelope(Kind.FOLDED_COMPLAINT, complaint.to_bytes())
