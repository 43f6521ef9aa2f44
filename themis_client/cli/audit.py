"""`themis audit`: check a campaign from chain data alone."""

from dataclasses import asdict
from typing import Annotated

import typer

from themis_client.cli.shared.output import JsonFlag, note, print_json, print_lines, printable
from themis_client.cli.shared.tables import labelled, screen_width
from themis_client.errors import ProofError


def audit(
    rpc: Annotated[str, typer.Option("--rpc", metavar="URL", help="A node that keeps all logs.")],
    campaign: Annotated[
        str, typer.Option("--campaign", metavar="ADDRESS", help="The campaign's Policy contract.")
    ],
    registry: Annotated[
        str | None,
        typer.Option("--registry", metavar="ADDRESS", help="The registry that must have made it."),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail also when something could not be checked.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Check a campaign's code, proofs, pool, tally and money. Needs no secret."""
    from themis_client.chain.connection import Chain
    from themis_client.roles.auditor.auditor import Auditor

    findings = []
    for finding in Auditor(Chain.connect(rpc)).audit(campaign, registry=registry):
        findings.append(finding)
        if not json:
            status = finding.status.upper() if finding.status != "passed" else finding.status
            label = f"{'nothing' if finding.empty else status:<10}{finding.name:<20}"
            print_lines(labelled(label, printable(finding.detail), screen_width()))
    bad = [f for f in findings if f.status == "failed" or (strict and f.status == "unchecked")]
    if json:
        complete = all(finding.status != "unchecked" for finding in findings)
        checks = [asdict(finding) for finding in findings]
        print_json({"campaign": campaign, "ok": not bad, "complete": complete, "checks": checks})
    if (empty := sum(finding.empty for finding in findings)) and not json:
        note(f"{empty} of the {len(findings)} checks had nothing to check")
    for finding in findings:
        if finding.warning and not json:
            note(f"{finding.name} passed, but shows a risk to users' privacy: {finding.detail}")
    if bad:
        raise ProofError(f"the audit did not pass: {bad[0].name}: {bad[0].detail}")
