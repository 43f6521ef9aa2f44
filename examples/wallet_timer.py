"""A wallet that takes part in every period by itself: `python wallet_timer.py [SECONDS]`.

It opens the wallet.db of `themis wallet create`, and takes the same variables as that command.
"""

import json
import sys
import time
from os import environ as env

from themis_client import Deployment, FacilitatorClient, IssuerClient, Trust, Wallet

trust = Trust(
    issuers=env["THEMIS_TRUSTED_ISSUERS"].split(),
    min_threshold=int(env.get("THEMIS_MIN_THRESHOLD", "3")),
    min_claims=int(env.get("THEMIS_MIN_CLAIMS", "10")),
)
deployment = Deployment.load(env.get("THEMIS_DEPLOYMENT", "deployment.json"))
facilitator = FacilitatorClient(env["THEMIS_FACILITATOR_URL"])
issuer = IssuerClient(env["THEMIS_ISSUER_URL"])

with Wallet.open("wallet.db", env["THEMIS_WALLET_PASSPHRASE"], deployment, trust=trust) as wallet:
    print(json.dumps({"address": wallet.address}), flush=True)
    shown: set[str] = set()
    while True:
        report = wallet.sync(facilitator, issuer, env.get("THEMIS_ENROLMENT_CODE", ""))
        for message in {notice.message for notice in report.notices} - shown:
            print(message, file=sys.stderr)  # A real wallet shows these to its user alone.
            shown.add(message)
        time.sleep(float(sys.argv[1]) if len(sys.argv) > 1 else 600)
