"""Checks of the pool: registrations, the draw, the deals, and the decryption shares."""

from collections.abc import Iterator

from themis_client.chain.records import Event
from themis_client.contracts.terms import PoolStage
from themis_client.crypto.curve import IDENTITY, Point
from themis_client.crypto.encoding import point_at
from themis_client.proofs import deal, ticket
from themis_client.proofs.deal import Deal
from themis_client.proofs.pool import draw_output
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.capture import ACCEPTED_CHANCE, capture_risk
from themis_client.protocol.statements import deal_statement, pool_context
from themis_client.roles.auditor.record import History, Nothing, Risky, expect, expect_logs, item


def check_registrations(record: History) -> str:
    c, keys = record.campaign, []
    for event, call in record.calls(c.pool, _registrations(record), "register"):
        member = event.args["member"]
        with item(f"the registration of {member}"):
            keys.append(point_at(event.args["key"]))
            if call is None:
                continue
            pool_context(c).registration(member, keys[-1]).verify(call["proof"])
            if c.ticketed:
                message = ticket.message(c.domain, TicketKind.POOL, member)
                ticket.verify(c.ticket_key(TicketKind.POOL), message, point_at(call["ticket"]))
    expect(len(set(keys) - {IDENTITY}) == len(keys), "a key is repeated, or is the identity")
    if not keys:
        return Nothing("no candidates")
    return f"{len(keys)} candidates, each with a key of its own" + " and a ticket" * c.ticketed


def check_draw(record: History) -> str:
    c, keys, seed = record.campaign, _keys(record), record.campaign.pool.seed()
    stages = {e.args["stage"]: e.block_number for e in record.events(c.pool, "StageEntered")}
    revealed = c.pool.revealed()
    if not (revealed or c.pool_stage() == PoolStage.REVEALING or PoolStage.REVEALING in stages):
        return Nothing("no draw has taken place")
    expect_logs(PoolStage.SEEDING in stages, "the request for the seed")
    if c.terms.seed_oracle == c.registry.default_oracle:
        expected = c.chain.block_hash(stages[PoolStage.SEEDING] + 1)
        expect(seed == expected, "the seed is not the hash of the block after its request")
    else:
        record.gaps.append(f"the seed came from the oracle {c.terms.seed_oracle}")
    outputs = {}
    for event, call in record.calls(c.pool, record.events(c.pool, "Revealed", revealed), "reveal"):
        member = event.args["member"]
        outputs[member] = event.args["output"]
        with item(f"the draw of {member}"):
            expect(member in keys, "it never registered")
            if call is not None:
                gamma = point_at(call["gamma"])
                pool_context(c).draw(member, keys[member], seed, gamma).verify(call["proof"])
                expect(draw_output(gamma) == outputs[member], "its output is not that of its proof")
    lowest = sorted(outputs, key=outputs.__getitem__)[: c.terms.pool_size]
    expect(sorted(lowest) == sorted(c.seats()), "the seats are not the lowest outputs")
    seated, risk = f"the {len(lowest)} lowest of {len(outputs)} outputs are seated", capture_risk(c)
    detail = f"{seated}; {risk}" if risk else seated
    return Risky(detail) if risk and risk.chance > ACCEPTED_CHANCE else detail


def check_pool_key(record: History) -> str:
    c, keys, seats = record.campaign, _keys(record), record.campaign.seats()
    deals, drops = _deals(record)
    for dealer, dealt in deals.items():
        with item(f"the deal of seat {dealer}"):
            deal.verify(deal_statement(c, dealer, len(seats)), dealt)
    dropped = 0
    for event, call in record.calls(c.pool, drops, "dispute"):
        dealer, seat = event.args["seat"], event.args["accuser"]
        dropped += 1
        if call is None:
            continue
        with item(f"the dispute of seat {seat} with seat {dealer}"):
            body, shared = deals[dealer].body, point_at(call["sharedPoint"])
            key = keys[seats[seat - 1]]
            pool_context(c).dispute(dealer, seat, key, body.ephemeral_key, shared).verify(
                call["proof"]
            )
            share = deal.open_share(deal_statement(c, dealer, len(seats)), body, seat, shared)
            expect(share is None, "the share was good")
    summary = f"{len(deals)} deals, {dropped} dropped"
    if c.pool_stage() != PoolStage.READY:
        return f"{summary}; the pool has no key" if deals else Nothing("no deals")
    expect(len(deals) - dropped >= c.terms.threshold, "too few dealers are left")
    expect(_commitments(record)[0] == c.pool_key(), "the pool key is not the sum of the deals")
    return f"{summary}; those that stand add up to the pool key"


def check_shares(record: History) -> str:
    c, commitments = record.campaign, _commitments(record)
    sums, count = c.policy.escrow_sums(), 0
    for event, call in record.calls(c.pool, shares(record), "postShare"):
        seat, count = event.args["seat"], count + 1
        with item(f"the share of seat {seat}"):
            expect(c.claim_count() >= c.terms.min_claims, "it decrypts too few claims")
            late_enough = c.chain.block_time(event.block_number) > c.terms.schedule.claim_by
            expect(late_enough, "it came before the claims closed")
            if call is not None:
                key = deal.evaluate_commitments(commitments, seat)
                share = [point_at(xy) for xy in event.args["share"]]
                pool_context(c).share(seat, key, sums, share).verify(call["proof"])
    if not count:
        return Nothing("no shares")
    return f"{count} shares, each of the sums alone"


def shares(record: History) -> Iterator[Event]:
    pool = record.campaign.pool
    return record.events(pool, "SharePosted", pool.share_count())


def _registrations(record: History) -> Iterator[Event]:
    pool = record.campaign.pool
    return record.events(pool, "Registered", pool.registered())


def _keys(record: History) -> dict[str, Point]:
    return {event.args["member"]: point_at(event.args["key"]) for event in _registrations(record)}


def _deals(record: History) -> tuple[dict[int, Deal], list[Event]]:
    """All that were posted, and the events that dropped some."""
    c, seats, deals = record.campaign, len(record.campaign.seats()), {}
    drops = list(record.events(c.pool, "DealerDropped"))
    for event in record.events(c.pool, "Dealt", c.pool.dealers() + len(drops)):
        seat = event.args["seat"]
        with item(f"the deal of seat {seat}"):
            deals[seat] = Deal.from_bytes(event.args["deal"], deal_statement(c, seat, seats))
    standing = set(deals) - {event.args["seat"] for event in drops}
    expect_logs(all(c.pool.deal_hash(seat) for seat in standing), "some disputes")
    return deals, drops


def _commitments(record: History) -> list[Point]:
    c = record.campaign
    deals, drops = _deals(record)
    dropped = {event.args["seat"] for event in drops}
    kept = [dealt.body for seat, dealt in deals.items() if seat not in dropped]
    return [sum((body.commitments[j] for body in kept), IDENTITY) for j in range(c.terms.threshold)]
