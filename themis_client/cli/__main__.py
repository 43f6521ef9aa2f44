"""`python -m themis_client.cli` is the `themis` command."""

from themis_client.cli import main

if __name__ == "__main__":
    main()
