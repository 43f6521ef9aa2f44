"""Puts a case before the Python verifiers, and before the contracts."""

import functools
from pathlib import Path

from themis_client.chain.artifact import Artifact
from themis_client.chain.contract import Contract
from themis_client.crypto.curve import G2Point, Point
from themis_client.crypto.encoding import pack
from themis_client.errors import RevertError, ThemisError
from themis_client.proofs import (
    aggregate,
    bill,
    deal,
    decryption,
    fold,
    join_split,
    opening,
    payment,
    prices,
    signed_claim,
    tally,
    ticket,
    witnesses,
)
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.pool import PoolContext
from themis_client.proofs.sigma import Batch
from themis_client.proofs.summary import FoldStatement

ARTIFACTS = Path(__file__).parents[2] / "artifacts"


def _get(f, names):
    return [f[name] for name in names.split()]


def _points(f, names):
    return [f.point(name) for name in names.split()]


def _row(f, name):
    return [Point.from_bytes(data) for data in f[name]]


def claim_statement(f):
    numbers = _get(f, "parameters slots maxPerAd maxInteractions")
    return ClaimStatement(f.domain, *numbers, *_points(f, "poolKey prices"))


def fold_statement(f):
    return FoldStatement(claim_statement(f), f.point("priceKey"))


def reward_statement(f):
    encrypted = payment.Aggregate(*_points(f, "key c cPrime"))
    return payment.RewardStatement(f.domain, f["parameters"], f["payout"], encrypted)


def deal_statement(f):
    return deal.DealStatement(_pool(f), *_get(f, "seat threshold seats"))


def operation(f):
    notes = [
        tuple(kind(**{**n, "commitment": Point.from_bytes(n["commitment"])}) for n in f[name])
        for kind, name in ((join_split.Input, "inputs"), (join_split.Output, "outputs"))
    ]
    return join_split.Operation(*notes, *_get(f, "amountIn amountOut party"))


def _pool(f):
    return PoolContext(f.domain, f["campaign"])


def _prices(f):
    s = prices.PriceStatement(f.domain, *_get(f, "parameters advertiser firstSlot slots maxPrice"))
    prices.verify(s, prices.PriceProof.from_bytes(f["proof"], s.slots))


def _ticket_key(f):
    return G2Point.from_bytes(f["ticketKey"]) if any(f["ticketKey"]) else None


def _claims(f):
    s, key = claim_statement(f), _ticket_key(f)
    if len(f["submissions"]) == 1 and not f["sealedPolicy"]:
        claim = signed_claim.SignedClaim.from_bytes(f["submissions.0.claim"], s)
        signed_claim.verify(s, key, claim)
        return
    with Batch() as batch:
        for entry in f["submissions"]:
            claim = signed_claim.SignedClaim.from_bytes(entry["claim"], s)
            signed_claim.check(s, key, batch, claim)
            if f["sealedPolicy"]:
                proof = aggregate.AggregateProof.from_bytes(entry["aggregate"], s.slots)
                aggregate.check(s, batch, claim, proof)


def _fold(f):
    fold.verify(fold_statement(f), _ticket_key(f), *_get(f, "heads ciphertexts proof"))


def _witnesses(f):
    signed = witnesses.digest(fold_statement(f), *_get(f, "heads ciphertexts"))
    witnesses.verify(signed, *_get(f, "signatures facilitator validators"))


def _ticket(f):
    message = ticket.message(f.domain, f["kind"], f["holder"])
    ticket.verify(G2Point.from_bytes(f["ticketKey"]), message, f.point("signed"))


def _payment(f):
    data = pack(_get(f, "payout proof signature"))
    payment.verify(reward_statement(f), payment.PaymentRequest.from_bytes(data))


def _complaint(f):
    data = pack(_get(f, "payout reward proof signature"))
    decryption.verify(reward_statement(f), decryption.Complaint.from_bytes(data))


def _folded_complaint(f):
    data = pack(_get(f, "payout reward commitment proof signature"))
    opening.verify(f.domain, f["parameters"], opening.FoldedComplaint.from_bytes(data))


def _bill(f):
    head, tail = _get(f, "parameters advertiser firstSlot"), _get(f, "budget unit counts")
    s = bill.BillStatement(f.domain, *head, *_points(f, "prices billKey"), *tail)
    return s, bill.BillProof.from_bytes(f["proof"], len(s.counts))


def _join_split(f):
    data = join_split.JoinSplit(operation(f), f["proof"], tuple(f["signatures"])).to_bytes()
    join_split.verify(f.domain, join_split.JoinSplit.from_bytes(data))


def _deal(f):
    deal.verify(deal_statement(f), deal.Deal.from_bytes(f["proof"], deal_statement(f)))


_SAME_LOG = {
    "total": lambda f: bill.total_statement(
        f.domain, f["parameters"], _row(f, "bills"), f["amount"]
    ),
    "register": lambda f: _pool(f).registration(f["member"], f.point("key")),
    "draw": lambda f: _pool(f).draw(f["member"], f.point("key"), f["seed"], f.point("gamma")),
    "dispute": lambda f: _pool(f).dispute(
        f["dealer"], f["seat"], *_points(f, "key ephemeralKey sharedPoint")
    ),
    "share": lambda f: _pool(f).share(
        f["seat"], f.point("key"), _row(f, "sums"), _row(f, "shares")
    ),
}
_OTHERS = {
    "prices": _prices,
    "claims": _claims,
    "fold": _fold,
    "witnesses": _witnesses,
    "ticket": _ticket,
    "payment": _payment,
    "complaint": _complaint,
    "foldedComplaint": _folded_complaint,
    "tally": lambda f: tally.verify(f.point("commitmentSum"), *_get(f, "maxCount counts keySum")),
    "coveredBill": lambda f: bill.verify_covered(*_bill(f), f["refundProof"]),
    "openedBill": lambda f: bill.verify_opened(*_bill(f), f["amount"], f["blinding"]),
    "joinSplit": _join_split,
    "deal": _deal,
}


def python_verdict(case):
    """None if the case is accepted, or else the error."""
    try:
        if case.kind in _SAME_LOG:
            _SAME_LOG[case.kind](case).verify(case["proof"])
        else:
            _OTHERS[case.kind](case)
    except ThemisError as error:
        return error
    return None


@functools.cache
def _probe(kind):
    for name in ("ClaimProbe", "FoldProbe", "MoneyProbe", "KeyProbe"):
        artifact = Artifact.from_path(ARTIFACTS / f"{name}.json")
        if any(entry.get("name") == kind for entry in artifact.abi):
            return artifact
    raise LookupError(kind)


def words(data):
    return tuple(int.from_bytes(data[i : i + 32]) for i in range(0, len(data), 32))


def _argument(parameter, fields):
    """Fill an ABI parameter by name. A struct takes its members from the same flat fields."""
    members, kind = parameter.get("components", []), parameter["type"]
    if kind == "uint256[4]" or [member["name"] for member in members] == ["x", "y"]:
        value = fields[parameter["name"]]
        return [words(point) for point in value] if kind == "tuple[]" else words(value)
    if kind == "tuple[]":
        return [[_argument(m, entry) for m in members] for entry in fields[parameter["name"]]]
    return [_argument(m, fields) for m in members] if members else fields[parameter["name"]]


class Verifiers:
    """Both verifiers. The probe's code is placed at whatever address and chain id a case names."""

    def __init__(self, chain):
        self.chain, self._chain_id, self._placed = chain, chain.chain_id, {}
        self.generators = chain.deploy("Generators", sender=chain.new_account())

    def use_chain_id(self, chain_id):
        if self._chain_id != chain_id:
            self.chain.rpc.request("anvil_setChainId", chain_id)
            self._chain_id = chain_id

    def _place(self, case):
        artifact, domain = _probe(case.kind), case.domain
        self.use_chain_id(domain.chain_id)
        if self._placed.get(domain.address) is not artifact:
            code = "0x" + artifact.deployed_bytecode.hex()
            self.chain.rpc.request("anvil_setCode", domain.address, code)
            self._placed[domain.address] = artifact
        fields = {**case.fields, "generators": self.generators.address}
        arguments = [_argument(p, fields) for p in artifact.entry("function", case.kind).inputs]
        return Contract(self.chain, artifact, domain.address), arguments

    def result(self, case):
        probe, arguments = self._place(case)
        return probe.read(case.kind, *arguments)

    def call(self, case):
        probe, arguments = self._place(case)
        return probe.prepare(case.kind, *arguments)

    def solidity_verdict(self, case):
        try:
            self.result(case)
        except RevertError as error:
            return error
        return None

    def accept(self, case):
        assert (python_verdict(case), self.solidity_verdict(case)) == (None, None)

    def refuse(self, case, what=""):
        """Python's error and the contract's."""
        python, solidity = python_verdict(case), self.solidity_verdict(case)
        assert python is not None, f"Python accepted {what}"
        assert solidity is not None, f"Solidity accepted {what}"
        return python, solidity
