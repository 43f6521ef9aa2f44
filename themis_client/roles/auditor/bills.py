"""Checks of the bills and, after a failure, of the complaints."""

from themis_client.crypto.encoding import point_at
from themis_client.proofs import bill, decryption, opening
from themis_client.proofs.bill import BillProof
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.opening import FoldedComplaint
from themis_client.protocol.statements import bill_statement, domain_of, reward_statement
from themis_client.roles.auditor.record import History, Nothing, expect, item


def check_bills(record: History) -> str:
    c, billed, overruns = record.campaign, [], 0
    accounts = [c.account(a) for a in range(len(c.bookings))]
    stored = [a for a, account in enumerate(accounts) if account.billed]
    posted = record.events(c.fund, "Billed", len(stored))
    for event, call in record.calls(c.fund, posted, "storeBill", "storeOverrun"):
        a, shortfall = event.args["advertiser"], event.args["shortfall"]
        billed.append(a)
        overruns += shortfall > 0
        with item(f"the bill of advertiser {a}"):
            account, s = c.account(a), bill_statement(c, a)
            logged = point_at(event.args["bill"]), shortfall
            expect((account.bill, account.shortfall) == logged, "the fund stores another")
            if call is None:
                continue
            proof = BillProof.from_bytes(call["proof"], len(s.counts))
            expect(proof.bill == account.bill, "its proof is of another bill")
            if "refundProof" in call:
                bill.verify_covered(s, proof, call["refundProof"])
                expect(shortfall == 0, "it is both covered and short")
            else:
                bill.verify_opened(s, proof, call["amount"], call["blinding"])
                expect(
                    shortfall == s.unit * call["amount"] - s.budget > 0, "its shortfall is wrong"
                )
    expect(sorted(billed) == stored, "the fund stores other bills than the logs")
    totals = record.events(c.fund, "TotalStored", int(c.fund.total() > 0))
    for _, call in record.calls(c.fund, totals, "storeTotal"):
        if call is not None:
            with item("the total of the bills"):
                bills, total = [account.bill for account in accounts], c.fund.total()
                bill.total_statement(domain_of(c.fund), c.parameters, bills, total).verify(
                    call["proof"]
                )
    if not billed:
        return Nothing("no bills")
    return f"{len(billed)} of {len(accounts)} bills, {overruns} above budget"


def check_complaints(record: History) -> str:
    c, payouts, opened = record.campaign, set(), 0
    queued = {event.args["payout"]: event.args["commitment"] for event in record.queued_payments}
    for event, call in record.calls(
        c.fund, record.complaints, "raiseComplaint", "raiseFoldedComplaint"
    ):
        payout, reward = event.args["payout"], event.args["reward"]
        with item(f"the complaint of {payout}"):
            expect(payout not in payouts and c.has_claimed(payout), "it has no claim of its own")
            payouts.add(payout)
            if call is not None and "commitment" in call:
                expect(queued.get(payout) == call["commitment"], "it opens another payment")
                signed = point_at(call["commitment"]), call["proof"], call["signature"]
                folded = FoldedComplaint(payout, reward, *signed)
                opening.verify(domain_of(c.fund), c.parameters, folded)
            elif call is not None:
                complaint = Complaint(payout, reward, call["proof"], call["signature"])
                decryption.verify(reward_statement(c, payout, c.fund), complaint)
    for event, call in record.calls(c.fund, record.lowered_caps, "claimInsufficientRefund"):
        a, opened = event.args["advertiser"], opened + 1
        if call is not None:
            with item(f"the opened bill of advertiser {a}"):
                s, amount = bill_statement(c, a), call["amount"]
                proof = BillProof.from_bytes(call["proof"], len(s.counts))
                bill.verify_opened(s, proof, amount, call["blinding"])
                cap = min(s.budget + c.account(a).top_up, s.unit * amount)
                expect(event.args["cap"] == cap, "its cap is wrong")
    if not (payouts or opened):
        return Nothing("no complaints and no opened bills")
    return f"{len(payouts)} complaints, {opened} opened bills"
