"""What pins a release. It uses public names, so that it runs on that release and later ones."""
