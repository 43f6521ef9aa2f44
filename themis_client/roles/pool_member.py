"""A pool member: registers, reveals its draw, deals, disputes, and decrypts the sums."""

from collections.abc import Iterator
from pathlib import Path

from eth_account.signers.local import LocalAccount

from themis_client.chain.read.logs import counted
from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.terms import Phase, PoolStage
from themis_client.crypto.curve import IDENTITY, ORDER, G, Point, keccak
from themis_client.crypto.derive import derive_scalar
from themis_client.crypto.encoding import pack
from themis_client.errors import InputError, RevertError, StateError
from themis_client.proofs import deal
from themis_client.proofs.deal import Deal
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.statements import deal_statement, pool_context
from themis_client.protocol.steps import attempt
from themis_client.protocol.tickets import TicketSource, obtain_ticket
from themis_client.storage.database import Database
from themis_client.storage.schemas import POOL_MEMBER


class PoolMember:
    """One member of the pool that decrypts a campaign's totals.

    Its secrets derive from its account's key and its progress is on chain, so it can stop and
    resume at any point. `path`, a file or a URL, only records which sums it has decrypted.

    Each step returns False, and sends nothing, if it is not due or has been done.
    """

    def __init__(self, account: LocalAccount, path: str | Path | None = None) -> None:
        self.address: str = account.address
        self._account = account
        self._db = Database(path, POOL_MEMBER)

    def is_registered(self, campaign: Campaign) -> bool:
        """Whether it is a candidate for the campaign's pool."""
        return not campaign.pool.candidate(self.address).key.is_identity

    def seat(self, campaign: Campaign) -> int | None:
        """Counted from 1. Final once the reveal stage is over."""
        seats = campaign.seats()
        return seats.index(self.address) + 1 if self.address in seats else None

    def unfinished(self, deployment: Deployment) -> list[Campaign]:
        """Campaigns that it registered for, and that have not ended or still owe it a fee."""
        return [
            campaign
            for campaign in deployment.campaigns()
            if self.is_registered(campaign)
            and (campaign.owed(self.address) or not campaign.has_ended(campaign.phase()))
        ]

    def register(
        self, campaign: Campaign, issuer: TicketSource | None = None, credential: str = ""
    ) -> bool:
        """Become a candidate, with a ticket from `issuer` where the campaign needs one."""
        if self.is_registered(campaign):
            return False
        ticket = IDENTITY
        if campaign.ticketed:
            if issuer is None:
                raise InputError("This campaign's pool needs a ticket. Name its issuer's service.")
            secret = bytes(self._account.key)
            ticket = obtain_ticket(
                secret, campaign, TicketKind.POOL, self.address, issuer, credential
            )
        z = self._key(campaign)
        proof = pool_context(campaign).registration(self.address, G * z).prove(z)
        call = campaign.pool.register_call(G * z, proof, ticket)
        return self._attempt(campaign, call)

    def reveal(self, campaign: Campaign) -> bool:
        """Show its output in the draw."""
        key, has_revealed = campaign.pool.candidate(self.address)
        if campaign.pool_stage() != PoolStage.REVEALING or key.is_identity or has_revealed:
            return False
        z, seed, pool = self._key(campaign), campaign.pool.seed(), pool_context(campaign)
        gamma = pool.draw_base(seed) * z
        proof = pool.draw(self.address, key, seed, gamma).prove(z)
        return self._attempt(campaign, campaign.pool.reveal_call(gamma, proof))

    def deal(self, campaign: Campaign) -> bool:
        """If it has a seat, share a secret among the seats."""
        if campaign.pool_stage() != PoolStage.DEALING:
            return False
        seat = self.seat(campaign)
        if seat is None or campaign.pool.deal_hash(seat):
            return False
        keys = [campaign.pool.candidate(member).key for member in campaign.seats()]
        # Bound to the seating: if a reorganisation changes it, no member gets a second share.
        seating = keccak(pack(keys))
        s = deal_statement(campaign, seat, len(keys))
        polynomial = [self._derive(campaign, "deal-term", seating, j) for j in range(s.threshold)]
        ephemeral = self._derive(campaign, "deal-ephemeral", seating)
        dealt = deal.prove(
            s, deal.share_out(s, keys, polynomial, ephemeral), polynomial[0], ephemeral
        )
        return self._attempt(campaign, campaign.pool.post_deal_call(dealt.to_bytes()))

    def dispute(self, campaign: Campaign) -> bool:
        """Check every share dealt to this member, and have the dealers of bad ones dropped."""
        if campaign.pool_stage() != PoolStage.DISPUTING or not (seat := self.seat(campaign)):
            return False
        z, dropped = self._key(campaign), False
        for dealer, dealt, share in list(self._received(campaign, seat)):
            if share is not None:
                continue
            ephemeral_key = dealt.body.ephemeral_key
            shared = ephemeral_key * z
            proof = (
                pool_context(campaign).dispute(dealer, seat, G * z, ephemeral_key, shared).prove(z)
            )
            call = campaign.pool.dispute_call(dealer, dealt.to_bytes(), shared, proof)
            try:
                dropped |= self._attempt(campaign, call)
            except RevertError as error:
                if error.name != "UnknownDeal":  # Otherwise another member was faster.
                    raise
        return dropped

    def post_share(self, campaign: Campaign) -> bool:
        """Decrypt the sums of all claims, once the last claim is final, and never anything else."""
        block = campaign.chain.confirmed_block()
        if campaign.phase(block) not in (Phase.TALLYING, Phase.BILLING):
            return False
        seat = self.seat(campaign)
        if seat is None or campaign.pool.has_shared(seat):
            return False
        if campaign.claim_count(block) < campaign.terms.min_claims:
            return False
        secret = self._secret_share(campaign, seat)
        sums = campaign.policy.escrow_sums(block)
        if sums != campaign.policy.escrow_sums():  # The phase was that of a later block.
            return False
        self._record_decryption(campaign, sums)
        share = [total * secret for total in sums]
        proof = pool_context(campaign).share(seat, G * secret, sums, share).prove(secret)
        call = campaign.pool.post_share_call(share, proof)
        return self._attempt(campaign, call)

    def step(self, campaign: Campaign) -> list[str]:
        """Do whatever is due after registration, and name what was done."""
        if campaign.phase() != Phase.SETUP:
            return ["post_share"] if self.post_share(campaign) else []
        done = [act.__name__ for act in (self.reveal, self.deal, self.dispute) if act(campaign)]
        # Members move the pool on themselves: a seed that nobody records in time is lost.
        return [*done, "advance_pool"] if self._advance(campaign) else done

    def close(self) -> None:
        """Close its database."""
        self._db.close()

    def _advance(self, campaign: Campaign) -> bool:
        waiting = campaign.pool_stage() < PoolStage.READY
        return waiting and self._attempt(campaign, campaign.pool.advance_call())

    def _secret_share(self, campaign: Campaign, seat: int) -> int:
        shares = [share for _, _, share in self._received(campaign, seat)]
        if None in shares:
            raise StateError(
                "This member was dealt a bad share and missed the dispute window, so it cannot "
                "decrypt. The other members can."
            )
        return sum(share or 0 for share in shares) % ORDER

    def _received(self, campaign: Campaign, seat: int) -> Iterator[tuple[int, Deal, int | None]]:
        """Each deal that still counts, with this member's share of it or None for a bad one."""
        z, seats = self._key(campaign), len(campaign.seats())
        block = campaign.chain.block_number()
        standing = (
            event.args
            for event in campaign.events(campaign.pool, "Dealt", to_block=block)
            if campaign.pool.deal_hash(event.args["seat"], block) == keccak(event.args["deal"])
        )
        for logged in counted(standing, campaign.pool.dealers(block), "some deals"):
            s = deal_statement(campaign, logged["seat"], seats)
            dealt = Deal.from_bytes(logged["deal"], s)
            share = deal.open_share(s, dealt.body, seat, dealt.body.ephemeral_key * z)
            yield logged["seat"], dealt, share

    def _record_decryption(self, campaign: Campaign, sums: list[Point]) -> None:
        """The difference between two decrypted sums would be the claims in between."""
        name, digest = pack(campaign.domain), keccak(pack(sums))
        self._db.execute("INSERT INTO decrypted VALUES (?, ?) ON CONFLICT DO NOTHING", name, digest)
        if self._db.execute("SELECT sums FROM decrypted WHERE campaign = ?", name) != [(digest,)]:
            raise StateError(
                "The claims changed after this member decrypted their sum, and a second "
                "decryption would expose the difference. Raise the number of confirmations."
            )

    def _key(self, campaign: Campaign) -> int:
        return self._derive(campaign, "pool-key")

    def _derive(self, campaign: Campaign, label: str, *context: object) -> int:
        return derive_scalar(bytes(self._account.key), label, campaign.domain, *context)

    def _attempt(self, campaign: Campaign, call: Call) -> bool:
        return attempt(campaign, call, self._account) is not None
