"""`themis deploy`, from a checkout: `python scripts/deploy.py --rpc URL`."""

import sys

from themis_client.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "deploy")
    main()
