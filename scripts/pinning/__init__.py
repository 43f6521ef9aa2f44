"""What pins a release. It uses public names, so that it runs on any release's code."""
