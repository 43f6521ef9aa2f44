"""What the chain shows of a sealed campaign."""

from itertools import product
from types import SimpleNamespace

import pytest

from support.campaigns import order, unsent_claims
from support.folding import Watching, admit, batches, fold_keys, summary_of
from themis_client import Phase
from themis_client.chain.transport.rpc import to_bytes
from themis_client.crypto import dlog
from themis_client.crypto.curve import IDENTITY, G, multiexp
from themis_client.crypto.encoding import pack
from themis_client.crypto.generators import commit, slot_bases
from themis_client.proofs.fold import FoldProof
from themis_client.proofs.summary import Head
from themis_client.protocol.statements import claim_statement
from themis_client.protocol.steps import compute_tally
from themis_client.protocol.summaries import read_price_key

# Values that no length, offset, index or total of the campaign happens to equal.
PRICES = {"a": 40_961, "b": 52_433, "c": 61_987}
COUNTS = {"u1": {"a": 29, "b": 23, "c": 19}, "u2": {"a": 21, "b": 27, "c": 26}}


def chain_bytes(campaign):
    """All calldata, all logs, and every storage word that was written."""
    rpc, calldata, logs, storage = campaign.chain.rpc, [], [], []
    for number in range(campaign.created_at, campaign.chain.block_number() + 1):
        for tx in rpc.request("eth_getBlockByNumber", hex(number), True)["transactions"]:
            calldata.append(to_bytes(tx["input"])[4:])
            for log in rpc.request("eth_getTransactionReceipt", tx["hash"])["logs"]:
                logs.append(b"".join(map(to_bytes, [*log["topics"], log["data"]])))
            tracer = {"tracer": "prestateTracer", "tracerConfig": {"diffMode": True}}
            for account in rpc.request("debug_traceTransaction", tx["hash"], tracer)[
                "post"
            ].values():
                storage += map(to_bytes, account.get("storage", {}).values())
    assert len(storage) > 100
    return [*calldata, *logs, *storage]


def leaks(s):
    """The secrets that appear as a word, packed side by side, or as an unblinded point."""
    unit, chunks = s.campaign.terms.unit, chain_bytes(s.campaign)
    # A head's signature shifts the words behind it by a byte.
    chunks += [batch["heads"][shift:] for batch in batches(s.campaign) for shift in (0, 1)]
    words = {chunk[i : i + 32] for chunk in chunks for i in range(0, len(chunk), 32)}
    numbers = {f"price {ad}": price for ad, price in PRICES.items()}
    vectors = {"prices": list(PRICES.values())[:2]}
    for user, counts in COUNTS.items():
        numbers |= {f"count {user} {ad}": count for ad, count in counts.items()}
        numbers[f"reward {user}"] = sum(PRICES[ad] * count for ad, count in counts.items())
        vectors[f"counts {user}"] = list(counts.values())
    for name, advertiser in s.advertisers.items():
        numbers[f"bill {name}"] = advertiser.spent(s.campaign) // unit
        numbers[f"refund {name}"] = advertiser.refund(s.campaign) // unit

    found = set()
    for name, number in numbers.items():
        for value in (number, number * unit):
            points = [base * value for base in (G, *slot_bases(3))]
            if words & {value.to_bytes(32), *(point.to_bytes()[:32] for point in points)}:
                found.add(name)
    for name, vector in vectors.items():
        for width in (2, 4):
            for order_ in (vector, vector[::-1]):
                packed = bytes(3) + b"".join(value.to_bytes(width) for value in order_)
                found |= {name for chunk in chunks if packed in chunk}
    return found


def settled(themis_campaign, chain, **settings):
    chain.rpc.request("anvil_mine", 32)  # A price key's block is stored, and must equal no count.
    orders = [order(ad, "two" if ad == "c" else "one", p, 997) for ad, p in PRICES.items()]
    users = {u: {(ad, "view"): n for ad, n in counts.items()} for u, counts in COUNTS.items()}
    return themis_campaign(Phase.SETTLED, orders=orders, users=users, max_per_ad=31, **settings)


@pytest.mark.parametrize("lane", ["direct", "folded"])
@pytest.mark.parametrize("sealed", [True, False])
def test_no_price_count_or_reward_is_in_calldata_logs_or_storage(
    themis_campaign, themis_chain, sealed, lane
):
    s = settled(themis_campaign, themis_chain, sealed=sealed, lane=lane)
    assert s.campaign.lanes()[lane] == 2
    s.wallets["u1"].transfer(s.wallets["u2"].address, s.wallets["u1"].balance(), s.sandbox.relayer)
    found = leaks(s)
    if sealed:
        assert found == set()
    else:  # The same search finds what an open policy does show, and users stay hidden there too.
        assert {"price a", "price b", "price c", "prices", "bill one", "refund two"} <= found
        assert not {name for name in found if name.startswith(("count", "reward"))}


def test_the_sum_of_the_bills_does_not_follow_from_public_data(themis_campaign, themis_chain):
    """ΣXᵢ·Qᵢ + S·K is that sum under κ·ΣV, and Σ(Z - W) would be κ·ΣV but for the shifts η."""
    s = settled(themis_campaign, themis_chain, lane="folded")
    c, (batch,) = s.campaign, batches(s.campaign)
    statement, prices = read_price_key(c, claim_statement(c))
    heads = [head.commitments for head in Head.read_all(batch["heads"], statement)]
    notes = FoldProof.from_bytes(batch["proof"], statement, len(heads)).notes
    counts, key_sum = compute_tally(c)
    encrypted = multiexp([*prices, statement.price_key], [*counts, key_sum])
    public = [sum(points, IDENTITY) for points in ([m.reward for m in heads], notes)]
    public += [sum((m.shift_key for m in heads), IDENTITY), c.policy.commitment_sum()]
    public.append(sum((c.account(a).bill for a in range(2)), IDENTITY))
    total = sum(price * count for price, count in zip(PRICES.values(), counts, strict=True))
    tries = {
        multiexp([encrypted, *public], signs)
        for signs in product((-1, 0, 1), repeat=len(public) + 1)
    }
    assert G * total not in tries
    # The same search finds it once the shifts, which only the facilitator knows, are taken out.
    pairs = zip(s.wallets.values(), heads, strict=True)
    shifts = sum(wallet._keyring.payout(c).summary_shift(m.salt) for wallet, m in pairs)
    assert commit(total, shifts) in tries


def test_a_witness_is_shown_no_response_shift_or_note(play):
    s = play(lane="folded")
    facilitator, claims = s.sandbox.facilitator, unsent_claims(s)
    facilitator.witnesses = [witness := Watching(s.sandbox.validator)]
    admit(facilitator, *claims)
    assert len({len(claim.payload) for claim in claims}) == 1
    (request,), (batch,) = witness.requests, batches(s.campaign)
    shown = b"".join(value for value in vars(request).values() if isinstance(value, bytes))
    on_chain = b"".join(chain_bytes(s.campaign))
    for number, claim in enumerate(claims):
        summary = summary_of(s, claim)
        shift = summary.shift(fold_keys(s).sealing_key)
        assert summary.head.to_bytes() in shown
        assert batch["proof"][64 * number :][:64] not in shown
        for secret in (pack(shift), summary.sealed_shift, *map(pack, summary.responses)):
            assert secret not in shown + on_chain


def test_a_claims_size_and_shape_do_not_depend_on_its_content(play):
    full = {("tea", "view"): 15, ("tea", "click"): 15, ("map", "view"): 15}
    s = play(users={"empty": {}, "also empty": {}, "one": {("map", "view"): 1}, "full": full})
    facilitator = s.sandbox.facilitator
    messages = [claim.payload + facilitator.submit(claim) for claim in unsent_claims(s)]
    assert len(set(map(len, messages))) == 1
    # After the address, no word is small or repeats, within a claim or between two.
    signature = len(messages[0]) - (10 + 3 + 2) * 32 - 65
    bodies = [message[32:signature] + message[signature + 65 :] for message in messages]
    words = [body[i : i + 32] for body in bodies for i in range(0, len(body), 32)]
    assert len(set(words)) == len(words)
    assert min(words) > bytes(8) + b"\xff" * 24
    facilitator.flush()
    s.collect()
    requests = s.campaign.events(s.campaign.fund, "PaymentQueued")
    sizes = [len(s.campaign.chain.transaction_input(event.tx_hash)) for event in requests]
    assert sizes == [sizes[0]] * 4


def test_decrypting_a_reward_takes_the_same_steps_whatever_it_is(monkeypatch):
    """That a search does not stop at a hit is in tests/crypto/test_core.py."""
    bound, work, baby_steps = 2**22, [], dlog._baby_steps

    def watched(size):
        def search(start, step, count):
            work.append((size, step, count))
            return baby_steps(size).search(start, step, count)

        return SimpleNamespace(search=search)

    monkeypatch.setattr(dlog, "_baby_steps", watched)
    for reward in (0, 1, bound // 2, bound):
        assert dlog.discrete_logs([G * reward], bound) == [reward]
    assert work == [work[0]] * 4


def test_the_issuer_sees_nothing_that_reaches_the_chain(play, monkeypatch):
    s = play()
    seen, sign = [], s.sandbox.issuer.sign

    def watching(request):
        seen.extend([request.blinded[:32], request.holder_token, sign(request)[:32]])
        return sign(request)

    monkeypatch.setattr(s.sandbox.issuer, "sign", watching)
    s.claim()
    assert len(seen) == 9
    assert not [value for value in seen for chunk in chain_bytes(s.campaign) if value in chunk]
