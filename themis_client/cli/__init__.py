"""The `themis` command."""


def main() -> None:
    """Run the command line, turning expected failures into messages."""
    from themis_client.cli.app import app
    from themis_client.cli.shared.output import friendly_errors

    with friendly_errors():
        app(prog_name="themis")
