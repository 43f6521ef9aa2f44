"""A relay that needs no service: it pays the gas from a signer of your own."""

from themis_client.chain.records import Receipt
from themis_client.chain.signer import Signer
from themis_client.contracts.deployment import Deployment
from themis_client.errors import RevertError
from themis_client.protocol.messages import Envelope, to_call


class Relayer:
    """Sends each message at once. It cannot take a sealed campaign's claims, which need prices.

    The chain shows which messages one signer sent: share it among many users.
    """

    def __init__(self, deployment: Deployment, signer: Signer) -> None:
        self.deployment, self.signer = deployment, signer

    def submit(self, envelope: Envelope) -> Receipt | None:
        """Returns None if the message had already been carried out."""
        chain, call = to_call(self.deployment, envelope)
        try:
            return chain.send(call, self.signer)
        except RevertError as error:
            if error.name == "AlreadyDone":
                return None
            raise
