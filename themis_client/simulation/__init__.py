"""An earlier path of `themis_client.dev.sandbox`."""
