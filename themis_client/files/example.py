"""A small campaign of three made-up shops and four users."""

from pathlib import Path

from themis_client.files.ads import read_ads
from themis_client.files.interactions import Interactions, read_interactions
from themis_client.planning.plan import Order


def read_example() -> tuple[list[Order], Interactions]:
    folder = Path(__file__).parents[1] / "dev" / "sandbox" / "example"
    orders = read_ads(folder / "ads.csv")
    return orders, read_interactions(folder / "interactions.csv", orders)
