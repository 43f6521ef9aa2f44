"""The import paths that a release makes public, or that its documents teach."""

import re
from importlib import import_module
from pathlib import Path

_PUBLIC_MODULES = ("", ".errors", ".testing", ".centralized")
# What an integrator needs to override the fixture `themis_chain`.
_CHAINS = ("themis_client.chain.anvil.anvil", "themis_client.chain.development.DevelopmentChain")
_IMPORT = re.compile(r"from (themis_client[\w.]*) import (\([^)]*\)|.+)")
_MENTION = re.compile(r"`(themis_client(?:\.\w+)+)`")


def promised_paths(checkout: Path) -> list[str]:
    """Call it with the checkout whose code is running."""
    pages = [checkout / "README.md", *checkout.glob("docs/*.md"), *checkout.glob("examples/*.py")]
    text = "\n".join(page.read_text("utf-8") for page in pages)
    paths: set[str] = set(_CHAINS)
    for module, names in _IMPORT.findall(text):
        paths.update(f"{module}.{name.split()[0]}" for name in re.findall(r"\w[\w ]*", names))
    for mention in [*_MENTION.findall(text), *(f"themis_client{m}" for m in _PUBLIC_MODULES)]:
        paths.update(_expand(mention))
    return sorted(paths)


def _expand(path: str) -> list[str]:
    """A module stands for its public names."""
    try:
        module = import_module(path)
    except ModuleNotFoundError:
        return [path]
    own = [
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", None) == path
    ]
    return [f"{path}.{name}" for name in getattr(module, "__all__", own)]
