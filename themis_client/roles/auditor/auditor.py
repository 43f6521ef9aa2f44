"""Runs every check and reports each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from themis_client.chain.abi import checksum
from themis_client.chain.connection import Chain
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.policy import PolicyContract
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase
from themis_client.errors import ChainError, RevertError, ThemisError, UntrustedError
from themis_client.roles.auditor import bills, claims, code, money, pool, vault
from themis_client.roles.auditor.record import History, Nothing, PinnedChain, Risky

_CHECKS: dict[str, Callable[[History], str]] = {
    "code": code.check_code,
    "terms": code.check_terms,
    "policies": claims.check_policies,
    "pool registrations": pool.check_registrations,
    "pool draw": pool.check_draw,
    "pool key": pool.check_pool_key,
    "claims": claims.check_claims,
    "payment requests": claims.check_payment_requests,
    "decryption shares": pool.check_shares,
    "tally": claims.check_tally,
    "bills": bills.check_bills,
    "complaints": bills.check_complaints,
    "money": money.check_money,
    "vault": vault.check_vault,
}


@dataclass(frozen=True)
class Finding:
    """The result of one check of an audit.

    `unchecked` means that nothing wrong was found, but that something could not be seen.

    `empty` marks a check that nothing could fail, such as the tally's before there is one.
    `warning` marks one that passed and shows a risk: a fair draw of a pool that is easy to capture.
    """

    name: str
    status: Literal["passed", "failed", "unchecked"]
    detail: str
    empty: bool = False
    warning: bool = False


class Auditor:
    """Verifies a campaign again from chain data alone.

    It believes its node's blocks, and nothing that the contracts concluded from them.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def audit(self, campaign: str, *, registry: str | None = None) -> Iterator[Finding]:
        """Yields one finding a check. With `registry`, that one must have made the campaign."""
        block = self.chain.confirmed_block()
        find = partial(self._find, checksum(campaign), registry and checksum(registry), block)
        is_head = not self.chain.confirmations
        try:
            record = History(find())
        except UntrustedError as error:
            findings = [Finding("code", "failed", str(error))]
        else:
            findings = [_run("code", record)]
        yield findings[0]
        for name in list(_CHECKS)[1:]:
            if findings[0].status == "failed":
                yield Finding(name, "unchecked", "unknown code makes the record meaningless")
            elif name != "complaints" or record.campaign.phase() == Phase.FAILED:
                finding = _run(name, record)
                # While it mines, a node can answer for its head with the next block's state.
                if finding.status != "passed" and is_head and self.chain.block_number() > block:
                    record, is_head = History(find()), False
                    finding = _run(name, record)
                yield finding

    def _find(self, address: str, expected: str | None, block: int) -> Campaign:
        chain = PinnedChain(self.chain, block)
        if not chain.code(address).startswith(code.CLONE_HEAD):
            raise UntrustedError(f"There is no campaign at {address}. Check the address and chain.")
        policy = PolicyContract(chain, address)
        try:
            registry, terms = policy.registry(), policy.terms()
        except RevertError:
            raise UntrustedError(f"{address} is not a campaign's Policy. Check it.") from None
        found = Registry(chain, expected or registry, terms.token)
        _ = found.generation
        return found.campaign(address)


def _run(name: str, record: History) -> Finding:
    record.gaps.clear()
    try:
        detail = _CHECKS[name](record)
    except RevertError as error:
        return Finding(name, "failed", f"the logs and the state disagree: {error}")
    except ChainError as error:
        return Finding(name, "unchecked", str(error))
    except ThemisError as error:
        return Finding(name, "failed", str(error))
    except LookupError:
        return Finding(name, "failed", "the record refers to something that is not in it")
    if record.gaps:
        more = f" (and {len(record.gaps) - 1} more)" * (len(record.gaps) > 1)
        return Finding(name, "unchecked", f"could not check: {record.gaps[0]}{more}")
    empty, warning = isinstance(detail, Nothing), isinstance(detail, Risky)
    return Finding(name, "passed", str(detail), empty, warning)
