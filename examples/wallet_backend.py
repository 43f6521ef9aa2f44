"""A wallet backend: one user's way from ads to tokens, in a campaign that is open.

Its settings come from the environment. `scripts/local_network.py` runs it.
"""

import time
from os import environ as env

from themis_client import ClaimState, Deployment, FacilitatorClient, IssuerClient, Trust, Wallet

deployment = Deployment.load(env["THEMIS_DEPLOYMENT"])
facilitator = FacilitatorClient(env["THEMIS_FACILITATOR_URL"])
issuer = IssuerClient(env["THEMIS_ISSUER_URL"])
# These floors suit a test network. Keep the defaults for real users.
trust = Trust(issuers=env["THEMIS_TRUSTED_ISSUERS"].split(), min_threshold=2, min_claims=2)

with Wallet.create("wallet.db", env["THEMIS_WALLET_PASSPHRASE"], deployment, trust=trust) as wallet:
    wallet.record_view("rye-loaf", 6)
    wallet.record_click("rye-loaf")
    listing = facilitator.listing()
    wallet.get_tickets(listing, issuer, env["THEMIS_ENROLMENT_CODE"])
    wallet.claim(listing, facilitator)
    while {s.state for s in wallet.collect(facilitator)} & {ClaimState.SENT, ClaimState.REQUESTED}:
        time.sleep(1)
    # The amount of a withdrawal is public, so taking out a whole reward reveals it.
    if balance := wallet.balance():
        wallet.withdraw(env["RECIPIENT"], balance, facilitator)
    else:
        print("There is nothing to withdraw:", *(s.state for s in wallet.collect(facilitator)))
