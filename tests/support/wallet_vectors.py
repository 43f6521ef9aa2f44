"""vectors/wallet.json: what the package makes of fixed inputs. docs/wallet-spec.md describes it."""

from types import SimpleNamespace
from unittest import mock

from support import specification
from support.proofs.case import BOB, CAMPAIGN, DOMAIN, Seeded
from support.proofs.provers import HONEST
from themis_client import Catalog, Listing, Slot, capture_chance
from themis_client.contracts.listing import Part
from themis_client.crypto import sealing
from themis_client.crypto.curve import G2, Point, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.planning import choosing
from themis_client.planning.limits import trim_counts
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.join_split import Input, JoinSplit, Operation, Output
from themis_client.proofs.opening import FoldedComplaint
from themis_client.proofs.payment import PaymentRequest
from themis_client.proofs.ticket import TicketKind
from themis_client.protocol import notes
from themis_client.protocol.messages import Release, Withdrawal
from themis_client.protocol.tickets import obtain_ticket
from themis_client.roles.wallet import keys
from themis_client.roles.wallet.ads import AdChooser

MNEMONIC = "abandon " * 23 + "art"
SEED = keys.seed_of(MNEMONIC)
POLICY = Domain(DOMAIN.chain_id, CAMPAIGN)
PAYOUT = keys.PayoutKeys(SEED, POLICY)
PLAIN = Catalog(
    (
        Slot(
            "tea",
            "Teas",
            "view",
            'Thé "vert" \\ 茶 🍵',
            "a\tb\n\x01\x7f\u2028",
            "https://t.example/",
        ),
        Slot("tea", "Teas", "click"),
    )
)
TARGETED = Catalog(
    (
        Slot("golf", "Clubs", "view", segments=("Sports - Golf",), daily_cap=2),
        Slot("tennis", "Clubs", "view", segments=("sports-tennis",)),
        Slot("shoes", "Shoes", "click", segments=("sports", "Straße"), image="https://s.example/a"),
        Slot("rare", "Shoes", "view", share=0.05),
        Slot("usual", "Shoes", "view", share=0.95),
    )
)


def _campaign_keys():
    nonce, stamp = keccak(b"nonce")[:16], keys.Stamp(1_800_000_000_123, 0x0102030405FF)
    with mock.patch.object(keys.secrets, "token_bytes", lambda _: nonce):
        salt = PAYOUT.new_salt(stamp)
    return {
        "chainId": POLICY.chain_id,
        "campaign": POLICY.address,
        "payoutKey": PAYOUT.secret,
        "payoutAddress": PAYOUT.address,
        "saltNonce": nonce,
        "madeAt": stamp.made_at,
        "fileId": stamp.file_id,
        "salt": salt,
        "claimKey": PAYOUT.claim_key(salt),
        "noteBlinding": PAYOUT.note_blinding(salt),
        "summaryBlinding": PAYOUT.summary_blinding(salt),
        "summaryShift": PAYOUT.summary_shift(salt),
    }


def _ticket():
    secret, asked = 7_777, {}

    def sign(request):
        signature = Point.from_bytes(request.blinded) * secret
        asked.update(blinded=request.blinded, holderToken=request.holder_token, signature=signature)
        return signature.to_bytes()

    campaign = SimpleNamespace(
        domain=POLICY,
        address=POLICY.address,
        terms=SimpleNamespace(issuer=BOB.address),
        ticket_key=lambda _: G2 * secret,
    )
    source = SimpleNamespace(sign=sign)
    ticket = obtain_ticket(SEED, campaign, TicketKind.CLAIM, PAYOUT.address, source, "")
    return {"issuer": BOB.address, "issuerSecret": secret, **asked, "ticket": ticket}


def _note():
    """The package's HPKE takes no ephemeral key. A test has it open this memo."""
    value, blinding, tweak, ephemeral = 10**18, 1_234, 5_678, keccak(b"ephemeral")
    sealed = {}

    def seal(recipient, plaintext, info):
        sealed.update(info=info, plaintext=plaintext, ephemeralKey=ephemeral)
        return specification.hpke_seal(recipient, plaintext, info, ephemeral)

    with (
        mock.patch.object(sealing, "seal", seal),
        mock.patch.object(notes, "random_scalar", lambda: tweak),
    ):
        output = notes.NoteKeys(SEED).address.pay(DOMAIN, value, blinding)
    given = {"vault": DOMAIN.address, "value": value, "blinding": blinding, "tweak": tweak}
    return {"chainId": DOMAIN.chain_id, **given, **sealed, **vars(output)}


def _messages():
    """Those with proofs are the valid cases of the other files."""
    names = "claim", "payment", "complaint", "folded_complaint", "join_split"
    claim, payment, complaint, folded, split = (HONEST[n](Seeded(n)).fields for n in names)

    def point(value):
        return Point.from_bytes(pack(value))

    operation = Operation(
        tuple(Input(i["id"], i["owner"], point(i["commitment"])) for i in split["inputs"]),
        tuple(Output(o["owner"], point(o["commitment"]), o["memo"]) for o in split["outputs"]),
        *(split[name] for name in ("amountIn", "amountOut", "party")),
    )
    request = PaymentRequest.from_bytes(
        pack(payment["payout"], payment["proof"], payment["signature"])
    )
    messages = {
        "payment-request": request,
        "release": Release(request.payout, request.proof.commitment),
        "complaint": Complaint(*(complaint[n] for n in ("payout", "reward", "proof", "signature"))),
        "folded-complaint": FoldedComplaint(
            folded["payout"],
            folded["reward"],
            point(folded["commitment"]),
            folded["proof"],
            folded["signature"],
        ),
        "withdrawal": Withdrawal.sign(DOMAIN, PAYOUT.signer, BOB.address),
        "join-split": JoinSplit(operation, split["proof"], tuple(split["signatures"])),
    }
    payloads = {kind: message.to_bytes() for kind, message in messages.items()}
    return {"claim": claim["submissions"][0]["claim"], **payloads}


def _choices():
    draw = AdChooser(None, SEED)._draw

    def case(interests, unclaimed=(), today=()):
        shelf, found = choosing.CampaignAds(TARGETED, 3, 5), []
        choosing.choose_ad(
            [shelf],
            interests,
            unclaimed={(ad, event): count for ad, event, count in unclaimed},
            viewed_today=dict(today),
            draw=draw,
            pick=found.extend,
        )
        given = {"interests": interests, "unclaimed": unclaimed, "viewedToday": dict(today)}
        return {**given, "candidates": sorted(slot.ad for slot in found)}

    return {
        "maxPerAd": 3,
        "maxInteractions": 5,
        "draws": {ad: int(draw(ad) * 2**48) for ad in ("rare", "usual")},
        "cases": [
            case([]),
            case(["SPORTS"]),
            case(["sports-golf"]),
            case(["strasse"]),
            case(["cooking"]),
            case(["sports"], today=[("golf", 2)]),
            case(["sports"], [("tennis", "view", 9)]),
            case(["sports"], [("tennis", "view", 3), ("usual", "view", 2)]),
        ],
    }


def document():
    listing = Listing((Part(POLICY.chain_id, POLICY.address, PLAIN, 15, 65_535),))
    pools = [(10, 200, 5, 3, 0), (10, 200, 5, 3, 2), (10, 12, 5, 3, 0), (2, 50, 5, 3, 0)]
    names = "colluders", "candidates", "seats", "threshold", "abandonedDraws"
    return {
        "mnemonic": MNEMONIC,
        "seed": SEED,
        "vaultAddress": str(notes.NoteKeys(SEED).address),
        "campaignKeys": _campaign_keys(),
        "ticket": _ticket(),
        "note": _note(),
        "catalogs": [{"text": c.to_bytes().decode(), "hash": c.hash} for c in (PLAIN, TARGETED)],
        "listing": listing.to_bytes().decode(),
        "messages": _messages(),
        "captureChances": [
            dict(zip(names, pool, strict=True)) | {"chance": f"{capture_chance(*pool):.12f}"}
            for pool in pools
        ],
        "trimming": {
            "counts": (counts := [9, 0, 2, 3, 1]),
            "maxPerAd": 3,
            "maxInteractions": 7,
            "taken": trim_counts(counts, 3, 7),
        },
        "choosing": _choices(),
    }
