"""Work that runs unattended, for operators, pool members and advertisers."""
