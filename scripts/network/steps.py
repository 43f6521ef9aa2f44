"""What one campaign and several periods have in common."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

from network.parties import HEADER, Party, each, expect, say, together
from themis_client import Campaign

_WINDOWS = ("registration", "pool", "claim", "share", "top-up", "settlement")


def set_up(rpc: str, parties: dict[str, Party], advertisers: Iterable[str], tokens: int) -> None:
    """Deploy, fund and approve the roles, and start the issuer."""
    founder, validator = parties["founder"], parties["validator"]
    facilitator, issuer = parties["facilitator"], parties["issuer"]
    minimums = [f"--min-{name}-window=1" for name in _WINDOWS]
    founder.themis("deploy", "--rpc", rpc, "--validator", validator.address, *minimums)
    for party in parties.values():
        if party is not founder:
            shutil.copy(founder.folder / "deployment.json", party.folder)
    say("the contracts are deployed")

    members = [party for name, party in parties.items() if name.startswith("member")]
    founder.themis("faucet", *(p.address for p in (validator, facilitator, issuer, *members)))
    founder.themis("faucet", "--tokens", tokens, *(parties[name].address for name in advertisers))
    together(
        lambda: validator.themis("validator", "register"),
        lambda: facilitator.themis("facilitator", "register"),
    )
    validator.themis("validator", "approve", "facilitator", facilitator.address)
    validator.themis("validator", "approve", "issuer", issuer.address)
    issuer_url = issuer.serve("issuer")
    people = [*members, *(party for name, party in parties.items() if name.endswith("user"))]
    codes = issuer.themis("issuer", "codes", len(people))["codes"]
    for person, code in zip(people, codes, strict=True):
        person.env |= {"THEMIS_ENROLMENT_CODE": code, "THEMIS_ISSUER_URL": issuer_url}
    say("the roles are approved, and the issuer is serving")


def introduce(users: Iterable[Party], issuer: Party, facilitator_url: str) -> None:
    for user in users:
        del user.env["THEMIS_PRIVATE_KEY"]  # Users have no gas money, and need none.
        user.env |= {
            "THEMIS_FACILITATOR_URL": facilitator_url,
            "THEMIS_TRUSTED_ISSUERS": issuer.address,
            "THEMIS_MIN_THRESHOLD": "2",
            "THEMIS_MIN_CLAIMS": "2",
            "RECIPIENT": user.address,
        }


def propose(parties: dict[str, Party], ads: Mapping[str, str], folder: Path) -> None:
    """Each advertiser writes its ad list, and sends its proposal to that folder."""
    for name, rows in ads.items():
        (parties[name].folder / "ads.csv").write_text(HEADER + rows)
    sealed_to = "--facilitator", parties["facilitator"].address
    each((parties[name] for name in ads), "advertiser", "propose", "ads.csv", *sealed_to)
    for name in ads:
        shutil.copy(parties[name].folder / "proposal.json", folder / f"{name}.json")


def audit(rpc: str, auditor: Party, campaign: Campaign) -> None:
    checks = auditor.themis(
        *("audit", "--rpc", rpc, "--strict"),
        *("--campaign", campaign.address, "--registry", campaign.registry.address),
    )["checks"]
    expect(f"the audit's {len(checks)} checks", {check["status"] for check in checks}, {"passed"})
