from dataclasses import replace

import pytest

from support.campaigns import USERS, assert_audit_passes, orders, pay_everyone_out, reverts, send
from themis_client import Phase, PoolMember, PoolStage
from themis_client.crypto.curve import IDENTITY, ORDER, G, random_scalar
from themis_client.crypto.encoding import coordinates, point_at
from themis_client.errors import NotYetError, StateError
from themis_client.proofs import deal
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol.statements import deal_statement, pool_context
from themis_client.protocol.steps import compute_tally
from themis_client.protocol.tickets import obtain_ticket


def ticket_for(s, address, kind=TicketKind.POOL):
    secret, code = address.encode(), s.sandbox.new_code()
    return obtain_ticket(secret, s.campaign, kind, address, s.sandbox.issuer, code)


def register(s, account, z, ticket, proof_for=None):
    proof = pool_context(s.campaign).registration(proof_for or account.address, G * z).prove(z)
    send(s.campaign.pool, account, "register", coordinates(G * z), proof, coordinates(ticket))


def dealing(play, **settings):
    s = play(Phase.SETUP, **settings)
    s.deposit()
    s.register_pool()
    s.draw_pool()
    return s


def make_deal(s, member, change=lambda body: body, terms=None):
    c = s.campaign
    keys = [point_at(c.pool.read("candidate", seated)[0]) for seated in c.seats()]
    statement = deal_statement(c, member.seat(c), len(keys))
    polynomial = [random_scalar() for _ in range(terms or c.terms.threshold)]
    ephemeral = random_scalar()
    body = change(deal.share_out(statement, keys, polynomial, ephemeral))
    return deal.prove(statement, body, polynomial[0], ephemeral).to_bytes()


def post_deal(s, member, data):
    send(s.campaign.pool, s.accounts[member.address], "postDeal", data)


def cheat(s, dealer, victim):
    def spoil(body):
        shares = list(body.shares)
        shares[victim.seat(s.campaign) - 1] = random_scalar()
        return replace(body, shares=tuple(shares))

    post_deal(s, dealer, make_deal(s, dealer, spoil))


def test_registration_needs_a_key_and_a_ticket_of_ones_own(play):
    s = play(Phase.SETUP)
    first, second = s.sandbox.new_account(), s.sandbox.new_account()
    ticket, own = ticket_for(s, first.address), ticket_for(s, second.address)
    register(s, first, 5, ticket)
    with reverts("AlreadyDone"):
        register(s, first, 6, ticket)
    with reverts("KeyTaken"):
        register(s, second, 5, own)
    with reverts("InvalidProof"):
        register(s, second, 6, own, proof_for=first.address)
    with reverts("IdentityKey"):
        register(s, second, 0, own)
    for wrong in (ticket, IDENTITY, ticket_for(s, second.address, TicketKind.CLAIM)):
        with reverts("InvalidTicket"):
            register(s, second, 6, wrong)
    s.pass_deadline("register_by")
    with reverts("TooLate"):
        register(s, second, 6, own)


def test_nobody_registers_before_the_issuer_has_published_its_keys(play, themis, monkeypatch):
    monkeypatch.setattr(themis.issuer, "publish_keys", lambda campaign: None)
    s = play(Phase.SETUP)
    with reverts("NotDue"):
        register(s, themis.new_account(), 5, IDENTITY)


def test_the_lowest_outputs_are_seated_and_the_window_waits_for_everyone(play):
    s = play(Phase.SETUP)
    c, keeper = s.campaign, s.sandbox.keeper
    s.members += [PoolMember(s.sandbox.new_account()) for _ in range(5)]
    s.register_pool()
    with reverts("NotDue"):
        keeper.advance_pool(c)
    s.pass_deadline("register_by")
    keeper.advance_pool(c)
    c.chain.mine(2)
    keeper.advance_pool(c)
    assert all(member.reveal(c) for member in s.members[:-1])
    assert not s.members[0].reveal(c)
    with reverts("NotDue"):
        keeper.advance_pool(c)
    s.pass_pool_window()
    assert not s.members[-1].reveal(c)
    keeper.advance_pool(c)
    outputs = {m.address: c.pool.read("candidate", m.address)[1] for m in s.members[:-1]}
    assert set(c.seats()) == set(sorted(outputs, key=outputs.get)[:3])
    unseated = next(member for member in s.members if member.seat(c) is None)
    assert not unseated.deal(c)
    with reverts("Unauthorized"):
        send(c.pool, s.sandbox.new_account(), "postDeal", b"")
    assert_audit_passes(c)


@pytest.mark.parametrize("cause", ["registrations", "seed", "reveals", "deals"])
def test_a_failed_pool_cancels_the_campaign_and_returns_the_deposits(play, cause):
    s = play(Phase.SETUP)
    c, keeper = s.campaign, s.sandbox.keeper
    s.deposit()
    for member in s.members[: 2 if cause == "registrations" else 3]:
        member.register(c, s.sandbox.issuer, s.sandbox.new_code())
    s.pass_deadline("register_by")
    keeper.advance_pool(c)
    if cause != "registrations":
        c.chain.mine(258 if cause == "seed" else 2)
        keeper.advance_pool(c)
    if cause in ("reveals", "deals"):
        for member in s.members[: 2 if cause == "reveals" else 3]:
            member.reveal(c)
        s.pass_pool_window()
        keeper.advance_pool(c)
    if cause == "deals":
        s.members[0].deal(c)
        s.pass_pool_window()
        keeper.advance_pool(c)
    assert c.pool_stage() == PoolStage.FAILED
    with reverts("WrongStage"):  # There is no second draw.
        keeper.advance_pool(c)
    assert keeper.step(c) == ["cancel"]
    assert_audit_passes(c)
    paid = pay_everyone_out(s)
    assert [paid["teas"], paid["maps"]] == [b.budget + b.fee for b in c.bookings]


def test_a_dealer_of_a_bad_share_is_dropped_and_the_campaign_goes_on(play):
    s = dealing(play)
    c, (dealer, victim, other) = s.campaign, s.members
    cheat(s, dealer, victim)
    victim.deal(c)
    other.deal(c)
    s.sandbox.keeper.advance_pool(c)
    assert not other.dispute(c)
    assert victim.dispute(c)
    assert not victim.dispute(c)
    assert c.pool.read("dealers") == 2
    with reverts("NotDue"):  # The dispute window is never cut short.
        s.sandbox.keeper.advance_pool(c)
    s.pass_pool_window()
    assert s.sandbox.keeper.step(c) == ["advance_pool", "open"]
    assert s.advance_to(Phase.SETTLED).campaign.counts() == (12, 1, 9)
    assert_audit_passes(c)


def test_the_pool_fails_when_disputes_leave_too_few_dealers(play):
    s = dealing(play)
    for dealer in s.members[:2]:
        cheat(s, dealer, s.members[2])
    s.generate_pool_key()
    assert s.campaign.pool_stage() == PoolStage.FAILED


def test_an_honest_dealer_cannot_be_dropped(play):
    s = dealing(play)
    c, (dealer, accuser, _) = s.campaign, s.members
    for member in s.members:
        member.deal(c)
    s.sandbox.keeper.advance_pool(c)
    accused, seat, z = dealer.seat(c), accuser.seat(c), accuser._key(c)
    (data,) = (event.args["deal"] for event in c.events(c.pool, "Dealt", seat=accused))

    def dispute(data, wrong_by=0):
        ephemeral = deal.Deal.from_bytes(data, deal_statement(c, accused, 3)).body.ephemeral_key
        shared = ephemeral * (z + wrong_by)
        proof = pool_context(c).dispute(accused, seat, G * z, ephemeral, shared).prove(z)
        sender = s.accounts[accuser.address]
        send(c.pool, sender, "dispute", accused, data, coordinates(shared), proof)

    with reverts("ShareIsGood"):
        dispute(data)
    with reverts("InvalidProof"):
        dispute(data, wrong_by=1)
    with reverts("UnknownDeal"):
        dispute(make_deal(s, dealer, lambda body: replace(body, shares=(1, 2, 3))))


def test_rogue_copied_and_misshapen_deals_are_refused(play):
    s = dealing(play)
    honest, rogue, _ = s.members
    data = make_deal(s, honest)
    post_deal(s, honest, data)
    with reverts("AlreadyDone"):
        post_deal(s, honest, make_deal(s, honest))
    with reverts("InvalidProof"):
        post_deal(s, rogue, data)
    theirs = deal.Deal.from_bytes(data, deal_statement(s.campaign, 1, 3)).body.commitments[0]

    def cancel_the_others(body):
        return replace(body, commitments=(body.commitments[0] - theirs, *body.commitments[1:]))

    with reverts("InvalidProof"):
        post_deal(s, rogue, make_deal(s, rogue, cancel_the_others))
    for terms in (1, 3):  # A longer polynomial would raise the threshold unnoticed.
        with reverts("WrongLength"):
            post_deal(s, rogue, make_deal(s, rogue, terms=terms))


def test_a_member_that_missed_its_dispute_cannot_decrypt_and_the_others_can(play):
    s = dealing(play)
    c, (dealer, victim, other) = s.campaign, s.members
    cheat(s, dealer, victim)
    victim.deal(c)
    s.members = [dealer, other]
    s.generate_pool_key()
    s.open()
    s.advance_to(Phase.BILLING)
    with pytest.raises(StateError, match="missed the dispute window"):
        victim.post_share(c)
    assert c.counts() == (12, 1, 9)


def test_silent_and_late_members_earn_nothing_and_delay_only_until_the_deadline(play):
    s = play(Phase.TALLYING)
    c, keeper, (punctual, late, _) = s.campaign, s.sandbox.keeper, s.members
    punctual.post_share(c)
    with pytest.raises(NotYetError, match="needs 2 pool shares"):
        keeper.tally(c)
    s.pass_deadline("shares_by")
    assert late.post_share(c)
    assert s.sandbox.facilitator.step(c) == ["tally", "post_bills", "settle", "release"]
    assert_audit_passes(c)
    assert pay_everyone_out(s)["members"] == [c.terms.pool_fee, 0, 0]


def test_the_settlement_waits_for_a_member_that_can_still_earn_its_fee(play):
    s = play(Phase.TALLYING)
    for member in s.members[:2]:
        member.post_share(s.campaign)
    assert s.sandbox.facilitator.step(s.campaign) == ["tally", "post_bills"]
    s.members[2].post_share(s.campaign)
    assert s.sandbox.facilitator.step(s.campaign) == ["settle", "release"]


def test_only_a_true_share_of_the_final_sums_is_accepted(play):
    s = play()
    c, member = s.campaign, s.members[0]
    s.claim()
    seat = member.seat(c)
    secret = member._secret_share(c, seat)

    def post(exponent):
        sums = [point_at(xy) for xy in c.policy.read("escrowSums")]
        share = [total * exponent for total in sums]
        proof = pool_context(c).share(seat, G * exponent, sums, share).prove(exponent)
        send(c.pool, s.accounts[member.address], "postShare", list(map(coordinates, share)), proof)

    assert not member.post_share(c)
    with reverts("WrongPhase"):
        post(secret)
    s.pass_deadline("claim_by")
    with reverts("InvalidProof"):
        post((secret + 1) % ORDER)
    post(secret)
    with reverts("AlreadyDone"):
        post(secret)


def test_a_member_never_decrypts_two_different_sums(play):
    s = play()
    c, member, last = s.campaign, s.members[0], s.wallets.pop("u3")
    s.claim()
    before = c.chain.snapshot()
    s.pass_deadline("claim_by")
    assert member.post_share(c)
    c.chain.revert(before)
    s.wallets = {"u3": last}
    s.advance_to(Phase.TALLYING)
    with pytest.raises(StateError, match="second decryption"):
        member.post_share(c)


def test_a_tally_waits_for_a_block_whose_state_the_node_already_shows(themis, monkeypatch):
    run = themis.launch(orders(), USERS).advance_to(Phase.TALLYING)
    for member in run.members[:2]:
        member.post_share(run.campaign)
    chain = run.campaign.chain
    head = chain.block_number()
    heads = iter([head - 1, head - 1])
    monkeypatch.setattr(chain, "block_number", lambda: next(heads, head))
    assert compute_tally(run.campaign)[0] == [
        sum(user.get((o.slot.ad, o.slot.event), 0) for user in USERS.values()) for o in orders()
    ]
