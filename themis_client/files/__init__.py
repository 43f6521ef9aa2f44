"""Readers for advertisers' own files: ad lists, Brave Ads catalogs and interaction logs."""

from themis_client.files.ads import read_ads
from themis_client.files.interactions import Interactions, read_interactions

__all__ = ["Interactions", "read_ads", "read_interactions"]
